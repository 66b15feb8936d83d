package autologin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/internal/session"
)

var (
	errRefused = errors.New("refused")
	errDown    = errors.New("down")
	errBusy    = errors.New("busy")   // It is transient, and names a delay.
	errLocked  = errors.New("locked") // It is a refusal, and names a delay.
	// errNoMFA in a script answers a password with a grant.
	errNoMFA = errors.New("no MFA")
)

// replies holds the outcomes of one kind of request, in order. A nil is a success.
type replies []error

func (r *replies) next(otherwise error) error {
	if len(*r) == 0 {
		return otherwise
	}
	err := (*r)[0]
	*r = (*r)[1:]
	return err
}

// server is a scripted Service. Past its script, it takes passwords, opens challenges and refuses codes.
//
// In its log, "pw" is a password and "?b" opens a challenge for the factor b. "b1" is the code
// of step 1 sent to b, where step 0 is the client's when the test begins.
type server struct {
	Service
	factors                      string // A factor is a letter, and a password opens a challenge for the first.
	passwords, challenges, codes replies
	ahead                        time.Duration // how far the server's clock is ahead
	undated                      bool

	steps  map[string]int // by code
	logins int
	log    []string
}

func (s *server) Password(_ context.Context, email, password string) (session.Grant, *Pending, error) {
	s.log = append(s.log, "pw")
	switch err := s.passwords.next(nil); {
	case email != "email" || password != "password":
		return session.Grant{}, nil, errRefused
	case errors.Is(err, errNoMFA):
		return session.Grant{AccessToken: "granted"}, nil, nil
	case err != nil:
		return session.Grant{}, nil, err
	}
	s.logins++
	pending := &Pending{Token: fmt.Sprint(s.logins), ChallengeID: s.factors[:1], FactorID: s.factors[:1]}
	for _, id := range s.factors {
		pending.Factors = append(pending.Factors, Factor{ID: string(id), Type: "totp"})
	}
	return session.Grant{}, pending, nil
}

func (s *server) Challenge(_ context.Context, _ *session.Token, factorID string) (string, error) {
	s.log = append(s.log, "?"+factorID)
	return factorID, s.challenges.next(nil)
}

func (s *server) Verify(_ context.Context, pendingToken, challengeID, code string) (session.Grant, error) {
	step, known := s.steps[code]
	if !known || pendingToken != fmt.Sprint(s.logins) {
		return session.Grant{}, errors.New("the code is unknown, or the pending login is an old one")
	}
	s.log = append(s.log, fmt.Sprint(challengeID, step))
	if err := s.codes.next(errRefused); err != nil {
		return session.Grant{}, err
	}
	return session.Grant{AccessToken: "granted"}, nil
}

func (s *server) Classify(err error) Failure {
	failure := Failure{Refused: errors.Is(err, errRefused) || errors.Is(err, errLocked)}
	if errors.Is(err, errBusy) || errors.Is(err, errLocked) {
		failure.RetryAfter = 1
	}
	if !s.undated {
		failure.ServerTime = time.Now().Add(s.ahead)
	}
	return failure
}

func (*server) MFAError(reason string) error { return errors.New(reason) }

// login returns a Login for the server. It must be called as a time step begins, as a bubble's clock does.
func (s *server) login(t *testing.T) *Login {
	key := keyOf(t, rfcSecret)
	s.steps = map[string]int{}
	for step := -3; step <= 5; step++ {
		s.steps[key.Code(time.Now().Add(time.Duration(step)*key.Period()))] = step
	}
	return New(Config{Service: s, Email: "email", Now: time.Now, TOTP: func(context.Context) (*TOTPKey, error) { return key, nil }})
}

func TestWhichCodesAreTried(t *testing.T) {
	const (
		s            = time.Second
		wrongSecret  = "the code was refused; check the TOTP secret: refused"
		unchallenged = wrongSecret + "; the secret may be for a factor that couldn't be challenged: "
	)
	for _, c := range []struct {
		name     string
		server   server
		loggedIn bool // A session has been made in the current step.
		want     string
		took     time.Duration
		err      string
		cause    error // It is errRefused unless it is given.
	}{
		{name: "an accepted code ends the login", server: server{factors: "ab", codes: replies{nil}}, want: "pw a0"},
		{name: "the code of the last login isn't sent", server: server{factors: "a", codes: replies{nil}}, loggedIn: true, want: "pw a1", took: 30 * s},
		{name: "one factor gets three codes and one password", server: server{factors: "a"}, want: "pw a0 a1 a2", took: 60 * s, err: wrongSecret},
		{
			name:   "every factor gets a step's code before any waits, each after a password",
			server: server{factors: "ab"}, want: "pw a0 pw ?b b0 pw a1 pw ?b b1 pw a2 pw ?b b2", took: 60 * s, err: wrongSecret,
		},
		{
			name:   "a code's transient failure ends the login",
			server: server{factors: "ab", codes: replies{errDown}}, want: "pw a0", err: "down", cause: errDown,
		},
		{
			name:   "a refusal with a delay ends the login, without advice",
			server: server{factors: "ab", codes: replies{errLocked}}, want: "pw a0", err: "the code was refused: locked", cause: errLocked,
		},

		{
			name:   "a factor that got the wrong step's code is tried again first",
			server: server{factors: "abc", ahead: 90 * s, codes: replies{errRefused, errRefused, errRefused, errRefused, nil}},
			want:   "pw a0 pw a3 pw ?b b3 pw ?c c3 pw ?b b4", took: 30 * s,
		},
		{
			name:   "so is the first of two",
			server: server{factors: "ab", ahead: -90 * s, codes: replies{errRefused, nil}}, want: "pw a0 pw a-3",
		},
		{
			name:   "skew within the step gives no second try",
			server: server{factors: "ab", ahead: 10 * s, codes: replies{errRefused, nil}}, want: "pw a0 pw ?b b0",
		},
		{
			name:   "nor does another step without skew",
			server: server{factors: "ab", ahead: -s, codes: replies{errRefused, nil}}, want: "pw a0 pw ?b b0",
		},
		{
			name:   "a wrong clock earns no further code",
			server: server{factors: "a", ahead: 90 * s}, want: "pw a0 a3 a4", took: 30 * s,
			err: "the code was refused; check the TOTP secret and this machine's clock, which is 1m30s off the server's: refused",
		},
		{
			name:   "without the server's date, the client's clock is kept",
			server: server{factors: "a", undated: true}, want: "pw a0 a1 a2", took: 60 * s,
			err: "the code was refused; check the TOTP secret and this machine's clock: refused",
		},

		{
			name:   "a refused challenge drops its factor, and costs no password",
			server: server{factors: "ab", challenges: replies{errRefused}}, want: "pw a0 pw ?b a1 pw a2", took: 60 * s, err: unchallenged + "refused",
		},
		{
			name:   "a challenge that is put off drops its factor",
			server: server{factors: "ab", challenges: replies{errBusy}}, want: "pw a0 pw ?b a1 pw a2", took: 60 * s, err: unchallenged + "busy",
		},
		{
			name:   "a challenge's transient failure costs its factor one turn",
			server: server{factors: "ab", challenges: replies{errDown}}, want: "pw a0 pw ?b a1 pw ?b b1 pw a2 pw ?b b2", took: 60 * s, err: unchallenged + "down",
		},

		{
			name:   "a password that now needs no code ends the login",
			server: server{factors: "ab", passwords: replies{nil, errNoMFA}}, want: "pw a0 pw",
		},
		{
			name:   "a password that is now refused ends the login",
			server: server{factors: "ab", passwords: replies{nil, errRefused}}, want: "pw a0 pw", err: "refused",
		},
		{
			name:   "after a password's transient failure, the old login takes the other codes",
			server: server{factors: "ab", passwords: replies{nil, errDown}}, want: "pw a0 pw ?b b0 ?a a1 ?b b1 ?a a2 ?b b2", took: 60 * s, err: wrongSecret,
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				start := time.Now()
				req := session.LoginRequest{WaitCtx: t.Context()}
				if c.loggedIn {
					req.Previous = session.NewToken(session.Session{LoggedInAt: start})
				}
				grant, err := c.server.login(t).logInOnce(t.Context(), req, "password")
				assert.Equal(t, c.want, strings.Join(c.server.log, " "))
				assert.Equal(t, c.took, time.Since(start))
				if c.err == "" {
					require.NoError(t, err)
					assert.Equal(t, "granted", grant.AccessToken)
					return
				}
				require.EqualError(t, err, c.err)
				assert.Equal(t, c.server.Classify(cmp.Or(c.cause, errRefused)), c.server.Classify(err), "only the cause decides on a pause")
			})
		})
	}
}

func TestWhichCodesTheNextLoginTries(t *testing.T) {
	// The first login's codes for a and b have these outcomes.
	foundB, lockedOut := replies{errRefused, nil}, replies{errLocked}
	for _, c := range []struct {
		name              string
		first             replies
		challenges, codes replies
		canceled          bool
		want              string
		err               error
	}{
		{name: "the factor that took a code gets them all", first: foundB, want: "pw ?b b2 pw ?b b3 pw ?b b4", err: errRefused},
		{name: "after a refusal, the next factor comes first", first: lockedOut, codes: replies{errRefused, nil}, want: "pw ?b b2 pw a2"},
		{name: "a refused challenge leads on to the next factor", first: lockedOut, challenges: replies{errRefused}, codes: replies{nil}, want: "pw ?b a2"},
		{name: "with no next factor, its error is the login's", first: foundB, challenges: replies{errRefused}, want: "pw ?b", err: errRefused},
		{name: "a challenge's transient failure ends a login that has sent no code", first: lockedOut, challenges: replies{errDown}, want: "pw ?b", err: errDown},
		{name: "so does its refusal with a delay", first: lockedOut, challenges: replies{errLocked}, want: "pw ?b", err: errLocked},
		{name: "so does any failure once the context has ended", first: lockedOut, challenges: replies{errRefused}, canceled: true, want: "pw ?b", err: errRefused},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := &server{factors: "ab", codes: c.first}
				login := s.login(t)
				req := session.LoginRequest{WaitCtx: t.Context()}
				_, err := login.logInOnce(t.Context(), req, "password")
				require.ErrorIs(t, err, c.first[len(c.first)-1])

				time.Sleep(time.Minute)
				s.log, s.challenges, s.codes = nil, c.challenges, c.codes
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				if c.canceled {
					cancel()
				}
				_, err = login.logInOnce(ctx, req, "password")
				require.ErrorIs(t, err, c.err)
				assert.Equal(t, c.want, strings.Join(s.log, " "))
			})
		})
	}
}

func TestALoginWithoutACodeSaysWhy(t *testing.T) {
	for _, c := range []struct {
		name string
		key  func(context.Context) (*TOTPKey, error)
		want string
	}{
		{"the wait for the next step ends with the caller's patience", nil, "pw a0"},
		{"so does the wait for the secret", func(ctx context.Context) (*TOTPKey, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}, "pw"},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := &server{factors: "a"}
				login := s.login(t)
				if c.key != nil {
					login.cfg.TOTP = c.key
				}
				waitCtx, cancel := context.WithTimeout(t.Context(), time.Second)
				defer cancel()
				_, err := login.logInOnce(t.Context(), session.LoginRequest{WaitCtx: waitCtx}, "password")
				require.ErrorIs(t, err, context.DeadlineExceeded)
				require.ErrorContains(t, err, "no code: ")
				assert.Equal(t, c.want, strings.Join(s.log, " "))
			})
		})
	}
}

func TestTheClockIsBlamedOnlyForSkew(t *testing.T) {
	now := time.Unix(1000, 0)
	for _, c := range []struct {
		name  string
		ahead time.Duration
		want  string
	}{
		{"less than five seconds is no skew", 5*time.Second - 1, ""},
		{"five seconds is skew", 5 * time.Second, " and this machine's clock, which is 5s off the server's"},
		{"skew is rounded, and has no sign", -6600 * time.Millisecond, " and this machine's clock, which is 7s off the server's"},
	} {
		t.Run(c.name, func(t *testing.T) {
			assert.Equal(t, "check the TOTP secret"+c.want, totpAdvice(now.Add(c.ahead), now))
		})
	}
}
