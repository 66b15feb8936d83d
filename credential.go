package terrascale

import (
	"context"
	"fmt"

	"github.com/terrascale-go/terrascale/internal/session"
)

// credential is all that the pipeline knows of authentication. Each kind but the
// two trivial ones has a file of its own.
type credential interface {
	// token returns what to send, or nil for nothing.
	token(ctx context.Context) (*session.Token, error)
	// replace is told that a token has drawn refusal, a 401. It returns a token to
	// send the request again with, or else the call's error.
	replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error)
}

// orRefusal keeps the 401 in the error of a session that has ended.
func orRefusal(refusal error) func(*session.Token, error) (*session.Token, error) {
	return func(t *session.Token, err error) (*session.Token, error) {
		if session.Ended(err) {
			err = fmt.Errorf("%w; %w", refusal, err)
		}
		return t, err
	}
}

// ifDifferent offers next only if it isn't what was just refused.
func ifDifferent(refused *session.Token, refusal error, next *session.Token, err error) (*session.Token, error) {
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w; %w", refusal, err)
	case next.Header == refused.Header:
		return nil, refusal
	}
	return next, nil
}

func staticToken(what, text string) (*session.Token, error) {
	secret, err := cleanBearer(what, text)
	if err != nil {
		return nil, err
	}
	return session.StaticToken(secret), nil
}

// fixed is one given token. Its zero value is no credential.
type fixed struct{ value *session.Token }

func (f fixed) token(context.Context) (*session.Token, error) { return f.value, nil }

func (fixed) replace(_ context.Context, _ *session.Token, refusal error) (*session.Token, error) {
	return nil, refusal
}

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
