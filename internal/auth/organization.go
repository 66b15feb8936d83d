package auth

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/session"
)

// Switcher holds what is needed to get a token for another organization.
type Switcher struct {
	// Switch sends the request, with a token from the given source.
	Switch func(ctx context.Context, from Source, organizationID string) (session.Grant, error)
	// RunEarly runs a switch that no call has to wait for.
	RunEarly   func(ctx context.Context, run func(context.Context))
	RetryAfter func(error) time.Duration
	Endpoint   string
	Now        func() time.Time
}

// Organizations makes one login's sources for other organizations. It keeps them,
// so that a view made for one request costs no switch.
type Organizations struct {
	Switcher
	Parent Source
	byID   sync.Map
}

// Source returns the source for one organization.
func (o *Organizations) Source(id string) *Organization {
	known, _ := o.byID.LoadOrStore(id, &Organization{switcher: o.Switcher, parent: switchTolerantSource{o.Parent}, id: id})
	source, _ := known.(*Organization)
	return source
}

// Organization trades its parent's token for one in another organization. It drops
// the refresh token that comes with it, and so has nothing to store or lose.
type Organization struct {
	switcher Switcher
	parent   Source
	id       string
	cache    cache[cachedToken]
	pause    atomic.Pointer[session.Pause]
}

// cachedToken is the result of the last switch.
type cachedToken struct {
	token *session.Token
	// retryAt is the earliest time for another early switch, after one has failed.
	retryAt time.Time
}

// needsRenewal reports whether the token is stale, and no failed switch is cooling down.
func (s *cachedToken) needsRenewal(now time.Time) bool {
	return !s.token.Fresh(now) && !now.Before(s.retryAt)
}

// Token returns the cached token, and switches if there is none that is valid.
func (o *Organization) Token(ctx context.Context) (*session.Token, error) {
	return o.tokenOtherThan(ctx, nil)
}

// Replace switches again, unless another call has already replaced the refused token.
func (o *Organization) Replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	t, err := o.tokenOtherThan(ctx, refused)
	t, err = session.SameIdentity(refused, t, err)
	return t, withRefusal(refusal, err)
}

// Invalidate forgets the token, if it is the one that was refused.
func (o *Organization) Invalidate(refused session.Session) {
	old := o.cache.Load()
	if old != nil && old.token.AccessToken == refused.AccessToken {
		o.cache.CompareAndSwap(old, nil)
	}
}

// tokenOtherThan returns a token for the parent's present user. It doesn't reuse refused,
// which may be nil.
func (o *Organization) tokenOtherThan(ctx context.Context, refused *session.Token) (*session.Token, error) {
	// The parent is asked each time, so that its logout ends the view's login too.
	parent, err := o.parent.Token(ctx)
	if err != nil {
		return nil, err
	}
	want := &session.Token{Identity: session.Identity{User: parent.Identity.User, Organization: o.id}}
	old := o.cache.Load()
	// This is asked anew each time, since the token may expire during a switch.
	isUsable := func() bool {
		if old == nil || old.token == refused {
			return false
		}
		return old.token.Identity == want.Identity && old.token.Valid(o.switcher.Now())
	}
	if isUsable() && !old.needsRenewal(o.switcher.Now()) {
		return old.token, nil
	}

	// A stale token still serves this call, while an early switch renews it.
	if isUsable() && o.cache.fetching.Load() == nil {
		o.switcher.RunEarly(ctx, func(ctx context.Context) {
			_, _ = o.renew(ctx, parent, old, isUsable) // A call that needs the token tries again.
		})
	}
	if isUsable() && o.cache.Load() == old {
		return old.token, nil
	}

	next, err := o.renew(ctx, parent, old, isUsable)
	switch {
	case err != nil:
		return nil, operr.WrapTokenError(fmt.Errorf("entering the organization %s: %w", o.id, err))
	case next == nil: // The new token was invalidated before this call could take it.
		return o.tokenOtherThan(ctx, refused)
	}
	return session.SameIdentity(want, next.token, nil)
}

// renew replaces old in the cache. If the switch fails while old is still usable, old's
// token stays, and the next early switch is put off.
func (o *Organization) renew(ctx context.Context, parent *session.Token, old *cachedToken, isUsable func() bool) (*cachedToken, error) {
	return o.cache.replace(ctx, old, func() (*cachedToken, error) {
		t, err := o.requestToken(ctx, parent)
		if err != nil && isUsable() {
			delay := max(old.token.EarlyRefreshBackoff(), o.switcher.RetryAfter(err))
			return &cachedToken{token: old.token, retryAt: o.switcher.Now().Add(delay)}, nil
		}
		return &cachedToken{token: t}, err
	})
}

// requestToken sends the switch. After a failure, it gives the same error without a
// request for as long as the service asked it to wait.
func (o *Organization) requestToken(ctx context.Context, parent *session.Token) (*session.Token, error) {
	pause := o.pause.Load()
	if pause != nil && pause.Err(o.switcher.Now()) != nil {
		return nil, pause.Cause
	}
	grant, err := o.switcher.Switch(ctx, o.parent, o.id)
	if err != nil {
		o.pause.Store(&session.Pause{Until: o.switcher.Now().Add(o.switcher.RetryAfter(err)), Cause: err})
		return nil, err
	}
	// The parent may have become another user while the request waited for a token.
	current, err := o.parent.Token(ctx)
	if err != nil {
		return nil, err
	}
	if current.Identity.User != parent.Identity.User {
		return nil, errOtherUser
	}
	s := parent.With(grant, o.switcher.Now())
	s.Endpoint = o.switcher.Endpoint
	s.RefreshToken = ""
	t := session.NewToken(s)
	t.Identity.User = parent.Identity.User
	return t, nil
}

var errOtherUser = fmt.Errorf("%w: the client changed user during the call", session.ErrMismatch)

// switchTolerantSource asks once more after a mismatch. A session's source fails a call
// during which its client switches organization, but a token for any organization will do
// to ask for another's.
type switchTolerantSource struct{ Source }

func (w switchTolerantSource) Token(ctx context.Context) (*session.Token, error) {
	t, err := w.Source.Token(ctx)
	if errors.Is(err, session.ErrMismatch) {
		return w.Source.Token(ctx)
	}
	return t, err
}

func (w switchTolerantSource) Replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	t, err := w.Source.Replace(ctx, refused, refusal)
	if errors.Is(err, session.ErrMismatch) {
		return w.Token(ctx)
	}
	return t, err
}
