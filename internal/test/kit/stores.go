package kit

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/terrascale-go/terrascale"
)

// MemoryStore is a TokenStore that can be made to fail.
type MemoryStore struct {
	lock chan struct{}

	mu                        sync.Mutex
	Session                   terrascale.Session
	SaveErr, LoadErr, LockErr error
	BeforeSave                func(terrascale.Session)
}

// NewMemoryStore returns an empty store.
func NewMemoryStore() *MemoryStore { return &MemoryStore{lock: make(chan struct{}, 1)} }

// Option gives a client the store.
func (s *MemoryStore) Option() terrascale.Option { return terrascale.WithTokenStore(s) }

// Set runs change, which may use the store's fields, under its mutex.
func (s *MemoryStore) Set(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

// Stored returns the session without the lock or a failure.
func (s *MemoryStore) Stored() (session terrascale.Session) {
	s.Set(func() { session = s.Session })
	return session
}

// Lock fails with LockErr, if that is set.
func (s *MemoryStore) Lock(ctx context.Context) (unlock func(), err error) {
	s.Set(func() { err = s.LockErr })
	if err != nil {
		return nil, err
	}
	select {
	case s.lock <- struct{}{}:
		return func() { <-s.lock }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Load fails with LoadErr, if that is set.
func (s *MemoryStore) Load(context.Context) (session terrascale.Session, err error) {
	s.Set(func() { session, err = s.Session, s.LoadErr })
	return session, err
}

// Save fails with SaveErr, if that is set.
func (s *MemoryStore) Save(_ context.Context, session terrascale.Session) (err error) {
	if s.BeforeSave != nil {
		s.BeforeSave(session)
	}
	s.Set(func() {
		err = s.SaveErr
		if err == nil {
			s.Session = session
		}
	})
	return err
}

// Clear saves the zero Session.
func (s *MemoryStore) Clear(ctx context.Context) error { return s.Save(ctx, terrascale.Session{}) }

// Vault is a secret that a test changes, and a TokenSource of it.
type Vault struct {
	Value atomic.Value
	Asked atomic.Int32
}

// ErrSealed comes from an empty Vault.
var ErrSealed = errors.New("the vault is sealed")

// NewVault returns a vault that holds secret.
func NewVault(secret string) *Vault {
	v := new(Vault)
	v.Value.Store(secret)
	return v
}

// Get is a terrascale.SecretFunc that takes a millisecond.
func (v *Vault) Get(context.Context) (string, error) {
	v.Asked.Add(1)
	time.Sleep(time.Millisecond)
	if secret := v.Value.Load().(string); secret != "" {
		return secret, nil
	}
	return "", ErrSealed
}

// Token gives the secret as an access token.
func (v *Vault) Token(ctx context.Context) (terrascale.Token, error) {
	secret, err := v.Get(ctx)
	return terrascale.Token{AccessToken: secret}, err
}
