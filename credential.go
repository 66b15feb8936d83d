package terrascale

import (
	"context"

	"github.com/terrascale-go/terrascale/internal/session"
)

// credential is all that the pipeline knows of authentication. Each kind but the
// two trivial ones has a file of its own.
type credential interface {
	// token returns what to send, or nil for nothing.
	token(ctx context.Context) (*session.Token, error)
	// replace is told that a token has drawn a 401. It returns one to send the
	// request again with, or nil if there is none.
	replace(ctx context.Context, refused *session.Token) (*session.Token, error)
}

// fixed is one given token. Its zero value is no credential.
type fixed struct{ value *session.Token }

func (f fixed) token(context.Context) (*session.Token, error)                 { return f.value, nil }
func (fixed) replace(context.Context, *session.Token) (*session.Token, error) { return nil, nil }

// pinned ties several requests to the user and organization of one token.
type pinned struct {
	credential
	first *session.Token
}

func pin(ctx context.Context, c credential) (pinned, error) {
	first, err := c.token(ctx)
	return pinned{c, first}, err
}

func (p pinned) token(ctx context.Context) (*session.Token, error) {
	t, err := p.credential.token(ctx)
	return session.SameIdentity(p.first, t, err)
}
