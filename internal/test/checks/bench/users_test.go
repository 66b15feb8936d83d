package bench

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/encryption"
	"github.com/terrascale-go/terrascale/internal/session"
	"github.com/terrascale-go/terrascale/tokenstore"
)

// liveHeap is what survives a collection.
func liveHeap() float64 {
	runtime.GC()
	runtime.GC() // the second empties the sync.Pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// storeWithSession holds a fresh session whose access token is the size of a JWT.
func storeWithSession(b *testing.B, at endpoint, user int) terrascale.TokenStore {
	store, now := tokenstore.Memory(), time.Now()
	require.NoError(b, store.Save(b.Context(), terrascale.Session{
		Endpoint: at.url, UserID: fmt.Sprint("usr_", user), Email: fmt.Sprint(user, "@example.com"), OrganizationID: fmt.Sprint("org_", user),
		Token:    terrascale.Token{AccessToken: fmt.Sprintf("access-%0500d", user), RefreshToken: fmt.Sprintf("%040d", user), ExpiresAt: now.Add(time.Hour)},
		IssuedAt: now, LoggedInAt: now,
	}))
	return store
}

func getOnce(b *testing.B, opts ...terrascale.Option) *terrascale.ManagementClient {
	mc, err := terrascale.NewManagementClient(opts...)
	require.NoError(b, err)
	db, err := database.Open(mc, "bench")
	require.NoError(b, err)
	_, err = database.Items[customer](db).Get(b.Context(), profileKey())
	require.NoError(b, err)
	return mc
}

// Each user has made one call. The figure includes the store and the tokens.
func BenchmarkIdleUsers(b *testing.B) {
	const users = 10_000
	for b.Loop() {
		server := newCanned()
		at, shared := server.onLoopback(b), terrascale.WithHTTPClient(terrascale.NewHTTPClient())
		newUser := func(i int) *terrascale.ManagementClient {
			return getOnce(b, terrascale.WithBaseURL(at.url), shared, terrascale.WithTokenStore(storeWithSession(b, at, i)))
		}
		newUser(0) // opens the shared connection
		clients := make([]*terrascale.ManagementClient, users)
		heap, goroutines := liveHeap(), runtime.NumGoroutine()
		for i := range clients {
			clients[i] = newUser(i)
		}
		b.ReportMetric((liveHeap()-heap)/users, "bytes/user")
		b.ReportMetric(float64(runtime.NumGoroutine()-goroutines), "more-goroutines")
		b.ReportMetric(float64(server.connections.Load()), "connections")
		runtime.KeepAlive(clients)
	}
}

type countingStore struct {
	terrascale.TokenStore
	reads, locks atomic.Int64
}

func (s *countingStore) Lock(ctx context.Context) (func(), error) {
	s.locks.Add(1)
	return s.TokenStore.Lock(ctx)
}

func (s *countingStore) Load(ctx context.Context) (terrascale.Session, error) {
	s.reads.Add(1)
	return s.TokenStore.Load(ctx)
}

func (s *countingStore) LoadUnlocked(ctx context.Context) (terrascale.Session, error) {
	return s.Load(ctx)
}

func BenchmarkClientForOneRequest(b *testing.B) { clientForOneRequest(b, nil) }

func BenchmarkEncryptedClientForOneRequest(b *testing.B) { clientForOneRequest(b, make([]byte, 32)) }

func clientForOneRequest(b *testing.B, key []byte) {
	at := newCanned().inMemory()
	store, shared := &countingStore{TokenStore: storeWithSession(b, at, 0)}, &http.Client{Transport: at.transport}
	options := func() []terrascale.Option {
		opts := append(make([]terrascale.Option, 0, 4), terrascale.WithBaseURL(at.url), terrascale.WithHTTPClient(shared), terrascale.WithTokenStore(store))
		if key != nil {
			opts = append(opts, terrascale.WithTokenEncryption(key))
		}
		return opts
	}
	if key != nil {
		encryptStored(b, store.TokenStore, key)
	}
	b.ReportAllocs()
	for b.Loop() {
		require.NoError(b, getOnce(b, options()...).Close())
	}
	b.ReportMetric(float64(store.reads.Load())/float64(b.N), "reads/op")
	b.ReportMetric(float64(store.locks.Load())/float64(b.N), "locks/op")
}

func encryptStored(b *testing.B, store terrascale.TokenStore, key []byte) {
	plain, loadErr := store.Load(b.Context())
	keys, keyErr := encryption.NewKeys([][]byte{key})
	sealed := keys.Seal(session.Session{
		Endpoint: plain.Endpoint, UserID: plain.UserID, Email: plain.Email, OrganizationID: plain.OrganizationID, IssuedAt: plain.IssuedAt, LoggedInAt: plain.LoggedInAt,
		AccessToken: plain.Token.AccessToken, RefreshToken: plain.Token.RefreshToken, ExpiresAt: plain.Token.ExpiresAt,
	}, "")
	require.NoError(b, errors.Join(loadErr, keyErr, store.Save(b.Context(), terrascale.Session{Endpoint: sealed.Endpoint, Token: terrascale.Token{AccessToken: sealed.AccessToken}})))
}
