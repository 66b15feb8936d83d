package scenarios_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jarcoal/httpmock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// shown is every way that a program prints or logs v.
func shown(v any) string {
	var out bytes.Buffer
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d"} {
		fmt.Fprintf(&out, verb+"\n", v)
	}
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "v", v)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "v", v)
	return out.String()
}

func TestValuesMaskTheirSecrets(t *testing.T) {
	const s = "hunter2"
	token := terrascale.Token{AccessToken: s, RefreshToken: s}
	auth := terrascale.AuthResponse{AccessToken: s, RefreshToken: s}
	pending := terrascale.PendingInfo{PendingAuthenticationToken: s}
	for _, v := range []any{
		token, &token, auth, pending,
		terrascale.Session{Token: token},
		terrascale.LoginResult{AuthResponse: &auth, PendingInfo: &pending},
		terrascale.LoginResult{AuthResponse: &auth},
		terrascale.PasswordLoginRequest{Password: s},
		terrascale.RefreshTokenRequest{RefreshToken: s},
		terrascale.SignupRequest{Password: s},
		terrascale.SignupResult{PendingAuthenticationToken: s},
		terrascale.VerifyEmailRequest{PendingAuthenticationToken: s, Code: s},
		terrascale.ResendVerificationRequest{PendingAuthenticationToken: s},
		terrascale.ResetPasswordRequest{Token: s, NewPassword: s},
		terrascale.MFAVerifyRequest{PendingAuthenticationToken: s, Code: s},
		terrascale.MFAEnrollment{Secret: s, QRCode: s},
		terrascale.VerifyMFAEnrollmentRequest{Code: s},
		terrascale.CreatedAPIKey{APIKey: s},
		terrascale.Portal{PortalURL: s},
		terrascale.Request{Args: []string{s}, Query: url.Values{"q": {s}}, Body: s, Redact: []string{s}},
		terrascaletest.User{Password: s},
		terrascaletest.Fixture{APIKey: s, Account: terrascaletest.Account{Password: s, TOTPSecret: s}},
		terrascaletest.Email{Code: s},
		terrascaletest.Request{Bearer: s, Body: s},
	} {
		text := shown(v)
		assert.NotContains(t, text, s)
		for line := range strings.Lines(text) {
			assert.Contains(t, line, "[redacted]", "%T", v)
		}
	}
	assert.Equal(t, "{Email:e Password:[redacted]}", fmt.Sprintf("%+v", terrascale.PasswordLoginRequest{Email: "e", Password: s}))
	assert.NotContains(t, fmt.Sprintf("%#v", struct{ Tokens []terrascale.Token }{[]terrascale.Token{token}}), s)
}

func TestClientsAndLogsShowNoSecret(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		var logs kit.LogBuffer
		account := w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeTOTP))
		opts := []terrascale.Option{kit.Unattended(account), terrascale.WithTOTP(account.TOTPSecret), kit.NewMemoryStore().Option(), logs.Option()}
		mc := w.Client(opts...)
		token := kit.TokenOf(t, mc)
		w.RevokeAccessTokens()
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Status: 500, Body: "bad token " + token.RefreshToken})
		require.NoError(t, kit.Call(t.Context(), mc))
		db, dbErr := database.New(w.APIKey, w.DatabaseID, w.Options()...)
		client, clientErr := terrascale.NewClient(w.APIKey, w.Options()...)
		require.NoError(t, errors.Join(dbErr, clientErr))

		text := logs.String()
		require.Contains(t, text, "bad token [redacted]")
		for _, v := range []any{mc, *mc, mc.Auth, *mc.APIKeys, db, *db, client, *client, database.Items[int](db), opts, w.Server} {
			text += shown(v)
		}
		current := kit.TokenOf(t, mc)
		for _, secret := range []string{account.Password, account.TOTPSecret, w.APIKey, token.AccessToken, token.RefreshToken, current.AccessToken, current.RefreshToken} {
			assert.NotContains(t, text, secret)
		}
	})
}

func TestErrorsShowNoSecretThatTheOtherSideRepeats(t *testing.T) {
	const s = `hunter2 "<&>`
	echo := func(r *http.Request) string {
		text := r.URL.String() + " " + r.Header.Get("Authorization")
		if r.Body != nil {
			body, _ := io.ReadAll(r.Body)
			text += " " + string(body)
		}
		return text
	}
	for _, respond := range []httpmock.Responder{
		func(r *http.Request) (*http.Response, error) { return nil, errors.New(echo(r)) },
		func(r *http.Request) (*http.Response, error) {
			return httpmock.NewJsonResponse(500, map[string]string{"detail": echo(r)})
		},
	} {
		var logs kit.LogBuffer
		ctx, mc := t.Context(), kit.Mocked(t, respond, logs.Option(), kit.QuickRetries())
		mc.SetAccessToken("hunter2.jwt")
		db, err := database.Open(mc, "db")
		require.NoError(t, err)
		items, key := database.Items[struct{}](db), database.Key{PK: s, SK: s}
		for _, err := range []error{
			kit.Call(ctx, mc),
			kit.Second(mc.Auth.LoginWithPassword(ctx, terrascale.PasswordLoginRequest{Email: "e", Password: s})),
			kit.Second(mc.Auth.Signup(ctx, terrascale.SignupRequest{Email: "e", Password: s})),
			kit.Second(mc.Auth.RefreshToken(ctx, terrascale.RefreshTokenRequest{RefreshToken: s})),
			kit.Second(mc.Auth.ResetPassword(ctx, terrascale.ResetPasswordRequest{Token: s, NewPassword: s})),
			kit.Second(mc.Auth.VerifyMFA(ctx, terrascale.MFAVerifyRequest{PendingAuthenticationToken: s, ChallengeID: "c", Code: "hunter2"})),
			kit.Second(items.Get(ctx, key)), kit.Second(items.Put(ctx, key, struct{}{})), items.Delete(ctx, key),
			kit.Second(items.Get(ctx, database.Key{PK: s + "/"})),
			kit.Second(items.QueryPage(ctx, database.Query{PartitionKey: s, SortKey: database.BeginsWith(s)})),
			db.TransactWrite(ctx, database.TransactWriteRequest{Items: []database.Write{database.Delete(key)}}),
		} {
			require.ErrorContains(t, err, "[redacted]")
			assert.NotContains(t, shown(err), "hunter2")
		}
		assert.Contains(t, logs.String(), "/items/{pk}/{sk}")
		assert.NotContains(t, logs.String(), "hunter2")
	}
}

func TestARefusedPasswordsStraySpaceIsPointedOut(t *testing.T) {
	kit.EachInBubble(t, map[string]string{"after it": "%s ", "before it": "\t%s", "quotes around it": `"%s" `}, func(t *testing.T, w *kit.World, format string) {
		path := kit.TokenFile(t, fmt.Sprintf(format, w.Account.Password)+"\n")
		err := kit.Call(t.Context(), w.Client(terrascale.WithPasswordFrom(w.Account.Email, terrascale.SecretFile(path))))
		require.ErrorContains(t, err, strings.ReplaceAll(filepath.Base(t.Name()), "_", " "))
	})
}
