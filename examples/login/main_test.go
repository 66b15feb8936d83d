package main

import (
	"bufio"
	"context"
	"io"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/examples/internal/demo"
	"github.com/terrascale-go/terrascale/examples/internal/demotest"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// inbox types the code of the latest email, at the moment it is read.
type inbox struct {
	server  *terrascaletest.Server
	address string
}

func (i inbox) Read(p []byte) (int, error) {
	return copy(p, i.server.Inbox(i.address)[0].Code+"\n"), io.EOF
}

func TestEveryAccountLogsInAfterAWrongPassword(t *testing.T) {
	for _, email := range []string{"plain@example.com", "mfa@example.com", "unverified@example.com"} {
		path := filepath.Join(t.TempDir(), "token.json")
		out := demotest.Output(t, func() {
			demo.Main(func(ctx context.Context, service *demo.Service) error {
				typed := strings.NewReader(email + "\r\nwrong\r\n" + email + "\n" + demoPassword + "\n")
				return run(ctx, service, terminal{bufio.NewScanner(io.MultiReader(typed, inbox{service.Embedded, email}))}, path)
			})
		})
		assert.Contains(t, out, "try again")
		session, err := terrascale.NewFileTokenStore(path).Load(t.Context())
		require.NoError(t, err)
		assert.Equal(t, email, session.Email)
	}
}

func TestOtherStatusesAreErrors(t *testing.T) {
	for _, status := range []string{"Error", "SsoRequired"} {
		var err error
		demotest.Output(t, func() {
			demo.Main(func(ctx context.Context, service *demo.Service) error {
				service.Embedded.InjectFunc(func(terrascaletest.Request) terrascaletest.Fault {
					return terrascaletest.Fault{Status: 200, Body: `{"status":"` + status + `"}`}
				})
				err = run(ctx, service, terminal{bufio.NewScanner(strings.NewReader("a\nb\n"))}, filepath.Join(t.TempDir(), "token.json"))
				return nil
			})
		})
		require.ErrorContains(t, err, status)
	}
}

func TestAnotherEndpointsFileIsLeftAlone(t *testing.T) {
	store, path := terrascale.NewFileTokenStore, filepath.Join(t.TempDir(), "token.json")
	working := terrascale.Session{Endpoint: "https://api.invalid", Token: terrascale.Token{AccessToken: "a", RefreshToken: "r"}}
	require.NoError(t, store(path).Save(t.Context(), working))
	var err error
	demotest.Output(t, func() {
		demo.Main(func(ctx context.Context, service *demo.Service) error {
			err = run(ctx, service, terminal{bufio.NewScanner(strings.NewReader("plain@example.com\n" + demoPassword + "\n"))}, path)
			return nil
		})
	})
	require.ErrorContains(t, err, "https://api.invalid")
	stored, err := store(path).Load(t.Context())
	require.NoError(t, err)
	assert.Equal(t, working, stored)
}
