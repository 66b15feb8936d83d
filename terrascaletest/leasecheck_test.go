package terrascaletest_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/terrascaletest"
	"github.com/terrascale-go/terrascale/tokenstore"
)

// leaseServer is storage with a lease, which is right but for one flaw.
type leaseServer struct {
	terrascale.TokenStore
	flaw string

	mu     sync.Mutex
	holder *leaseHandle
	since  time.Time
}

func (s *leaseServer) swapIf(next *leaseHandle, should func() bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !should() {
		return false
	}
	s.holder, s.since = next, time.Now()
	return true
}

type leaseHandle struct{ *leaseServer }

func (h *leaseHandle) Lock(ctx context.Context) (func(), error) {
	for !h.swapIf(h, func() bool {
		return h.holder == nil || h.flaw == "no renewal" && time.Since(h.since) > 500*time.Millisecond
	}) {
		if err := backoff.Sleep(ctx, time.Millisecond); err != nil {
			return nil, err
		}
	}
	return func() { h.swapIf(nil, func() bool { return h.holder == h || h.flaw == "unlocks for anyone" }) }, nil
}

func (h *leaseHandle) Save(ctx context.Context, session terrascale.Session) error {
	if h.flaw != "no fence" && !h.swapIf(h, func() bool { return h.holder == h }) {
		return errors.New("lapsed")
	}
	return h.TokenStore.Save(ctx, session)
}

func (h *leaseHandle) Clear(ctx context.Context) error { return h.Save(ctx, terrascale.Session{}) }

func TestCheckLeasedTokenStoreFindsWhatThePlainCheckPasses(t *testing.T) {
	for flaw, want := range map[string]string{
		"none": "", "no renewal": "came free", "no fence": "Save reported success", "unlocks for anyone": "unlocked for the next",
	} {
		synctest.Test(t, func(t *testing.T) {
			server := &leaseServer{TokenStore: tokenstore.Memory(), flaw: flaw}
			open := func() terrascale.TokenStore { return &leaseHandle{server} }
			require.NoError(t, terrascaletest.CheckTokenStore(t.Context(), open), flaw)
			err := terrascaletest.CheckLeasedTokenStore(t.Context(), open, 500*time.Millisecond, func(context.Context) error {
				server.swapIf(nil, func() bool { return true })
				return nil
			})
			if want == "" {
				require.NoError(t, err)
			} else {
				require.ErrorContains(t, err, want)
			}
		})
	}
}
