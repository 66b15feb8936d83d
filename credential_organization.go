package terrascale

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/terrascale-go/terrascale/internal/session"
	"github.com/terrascale-go/terrascale/internal/tokencache"
)

// organizations makes a login's credentials for other organizations. It keeps
// them, so that a view made for one request costs no switch.
type organizations struct {
	api    authAPI
	parent credential
	byID   sync.Map
}

func (o *organizations) credential(id string) credential {
	known, _ := o.byID.LoadOrStore(id, &organizationCredential{api: o.api, parent: wherever{o.parent}, id: id})
	c, _ := known.(credential)
	return c
}

// organizationCredential gets each token by a switch under its parent's. It
// drops the refresh token that comes with it, and so has nothing to store or lose.
type organizationCredential struct {
	api    authAPI
	parent credential
	id     string
	cache  tokencache.Cache[switched]
}

type switched struct {
	token   *session.Token
	retryAt time.Time // after a failed early switch
}

func (o *organizationCredential) token(ctx context.Context) (*session.Token, error) {
	return o.tokenOtherThan(ctx, nil)
}

func (o *organizationCredential) replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	t, err := o.tokenOtherThan(ctx, refused)
	return orRefusal(refusal)(session.SameIdentity(refused, t, err))
}

func (o *organizationCredential) tokenOtherThan(ctx context.Context, refused *session.Token) (*session.Token, error) {
	// The parent is asked each time, so that its logout ends the view's login too.
	parent, err := o.parent.token(ctx)
	if err != nil {
		return nil, err
	}
	want := &session.Token{Identity: session.Identity{User: parent.Identity.User, Organization: o.id}}
	old, now := o.cache.Load(), o.api.transport.Now
	usable := func() bool {
		return old != nil && old.token != refused && old.token.Identity == want.Identity && old.token.Valid(now())
	}
	if usable() && (old.token.Fresh(now()) || now().Before(old.retryAt)) {
		return old.token, nil
	}
	next, err := o.cache.Replace(ctx, old, func() (*switched, error) {
		t, err := o.enter(ctx, parent)
		if err != nil && usable() {
			return &switched{old.token, now().Add(max(old.token.CoolDown(), retryAfter(err)))}, nil
		}
		return &switched{token: t}, err
	})
	if err != nil {
		return nil, hideResult(fmt.Errorf("entering the organization %s: %w", o.id, err))
	}
	return session.SameIdentity(want, next.token, nil)
}

func (o *organizationCredential) enter(ctx context.Context, parent *session.Token) (*session.Token, error) {
	reply, err := o.api.tokens(ctx, o.parent, switchRequest(o.id))
	if err != nil {
		return nil, err
	}
	// The parent may have become another user while the request waited for a token.
	if now, err := o.parent.token(ctx); err != nil || now.Identity.User != parent.Identity.User {
		return nil, cmp.Or(err, errOtherUser)
	}
	s := parent.With(reply.grant(o.id), o.api.transport.Now())
	s.Endpoint, s.RefreshToken = o.api.base.String(), ""
	t := session.NewToken(s)
	t.Identity.User = parent.Identity.User
	return t, nil
}

var errOtherUser = fmt.Errorf("%w: the client changed user during the call", ErrSessionMismatch)

// wherever is a credential that goes on when its client switches organization
// during a call.
type wherever struct{ credential }

func (w wherever) token(ctx context.Context) (*session.Token, error) {
	t, err := w.credential.token(ctx)
	if errors.Is(err, ErrSessionMismatch) {
		return w.credential.token(ctx)
	}
	return t, err
}

func (w wherever) replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	t, err := w.credential.replace(ctx, refused, refusal)
	if errors.Is(err, ErrSessionMismatch) {
		return w.token(ctx)
	}
	return t, err
}
