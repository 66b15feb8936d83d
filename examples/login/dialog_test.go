package main

import (
	"bufio"
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/examples/internal/demotest"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// person types the words of a script, each at the moment when it is asked for.
type person struct {
	*kit.World
	account terrascaletest.Account
	script  []string
}

func (p *person) Read(buf []byte) (int, error) {
	if len(p.script) == 0 {
		return 0, io.EOF
	}
	word := p.script[0]
	p.script = p.script[1:]
	if wait, err := time.ParseDuration(word); err == nil {
		time.Sleep(wait)
		return p.Read(buf)
	}
	switch word {
	case "EMAIL":
		word = p.account.Email
	case "PASSWORD":
		word = p.account.Password
	case "APP":
		word = p.TOTPCode(p.account.TOTPSecret)
	case "INBOX":
		word = p.LastCode(p.account.Email)
	case "ENTER":
		word = ""
	}
	return copy(buf, word+"\n"), nil
}

// logIn follows the script to its end, and returns what the person saw.
func logIn(w *kit.World, account terrascaletest.Account, file sessionFile, script string) string {
	p := &person{World: w, account: account, script: strings.Fields(script)}
	var err error
	out := demotest.Output(w.T, func() {
		err = file.logIn(w.T.Context(), dialog{in: terminal{bufio.NewScanner(p)}, now: time.Now})
	})
	require.NoError(w.T, err, out)
	assert.Empty(w.T, p.script)
	assert.Equal(w.T, account.UserID, kit.UserOf(w.T, w.Client(kit.InFile(file.path))))
	return out
}

func newFile(w *kit.World) sessionFile {
	return sessionFile{path: filepath.Join(w.T.TempDir(), "token.json"), options: w.Options()}
}

func TestAPersonGetsThroughALogin(t *testing.T) {
	const app, email = terrascale.MFAFactorTypeTOTP, terrascale.MFAFactorTypeEmail
	unverified := terrascaletest.User{Unverified: true}
	type story struct {
		user           terrascaletest.User
		script, sees   string
		logins, emails int
	}
	kit.EachInBubble(t, map[string]story{
		"a typo":                      {kit.WithFactors(app), "12345 APP", "wrong or has expired", 1, 0},
		"an empty line":               {kit.WithFactors(app), "ENTER - APP", "Code from your authenticator app", 1, 0},
		"a code that is no choice":    {kit.WithFactors(app, email), "000002 APP", "wrong or has expired", 1, 0},
		"the other factor":            {kit.WithFactors(app, email), "2 INBOX", "2  to use your email", 1, 1},
		"there and back":              {kit.WithFactors(email, app), "2 1 INBOX", "2  to use your authenticator app", 1, 2},
		"another email":               {kit.WithFactors(email), "R INBOX", "r  to have another sent", 1, 2},
		"an expired challenge":        {kit.WithFactors(app), "6m APP APP", "beginning again", 2, 0},
		"a new challenge, too late":   {kit.WithFactors(email), "11m r INBOX INBOX", "beginning again", 2, 3},
		"the chosen factor is kept":   {kit.WithFactors(app, email), "2 11m INBOX INBOX", "beginning again", 2, 2},
		"three refusals":              {kit.WithFactors(app), "x x x x APP", "beginning again", 2, 0},
		"a typo in a verification":    {unverified, "12345 INBOX", "wrong or has expired", 1, 1},
		"another verification":        {unverified, "9m r 9m x INBOX", "sent another email", 1, 2},
		"a verification that expired": {unverified, "11m INBOX INBOX", "beginning again", 2, 2},
	}, func(t *testing.T, w *kit.World, s story) {
		account := w.NewUser(s.user)
		out := logIn(w, account, newFile(w), "ENTER EMAIL PASSWORD "+s.script)
		assert.Contains(t, out, s.sees)
		assert.NotContains(t, out, account.Password)
		assert.Equal(t, s.logins, w.Count(kit.RouteLogin))
		assert.Len(t, w.Inbox(account.Email), s.emails)
	})
}

func TestAPassingFaultCostsNoNewLogin(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		account := w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeEmail))
		w.Fail(kit.RouteChallenge, 1, kit.Fault{Status: 503})
		w.Fail(kit.RouteVerifyMFA, 3, kit.Fault{Status: 503})
		assert.Contains(t, logIn(w, account, newFile(w), "EMAIL PASSWORD r INBOX INBOX INBOX INBOX"), "503")
		assert.Equal(t, 1, w.Count(kit.RouteLogin))
	})
}

func TestALoginWithNoChallengeOrADeadTokenStillEnds(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		account := w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeTOTP))
		res, err := w.Client().Auth.LoginWithPassword(t.Context(), kit.Credentials(account))
		require.NoError(t, err)
		w.Fail(kit.RouteLogin, 1, kit.Fault{Status: 200, Body: `{"status":"MfaRequired","pendingInfo":{"pendingAuthenticationToken":"` +
			res.PendingInfo.PendingAuthenticationToken + `","availableFactors":[{"type":"totp","id":"` + res.PendingInfo.AvailableFactors[0].ID + `"}]}}`})
		logIn(w, account, newFile(w), "EMAIL PASSWORD APP")
		assert.Equal(t, 1, w.Count(kit.RouteChallenge))

		w.Fail("POST /auth/resend-verification", 1, kit.Fault{Status: 400})
		assert.Contains(t, logIn(w, w.NewUser(terrascaletest.User{Unverified: true}), newFile(w), "EMAIL PASSWORD r INBOX"), "beginning again")
	})
}

func TestWhoIsLoggedInUntilALogout(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		file := newFile(w)
		output := func(command func(context.Context) error) string {
			return demotest.Output(t, func() { assert.NoError(t, command(t.Context())) })
		}
		require.EqualError(t, file.showUser(t.Context()), "nobody is logged in")
		logIn(w, w.Account, file, "EMAIL PASSWORD")
		time.Sleep(2 * time.Hour)
		assert.Equal(t, "logged in as "+w.Account.Email+" at "+w.URL+"\nin the organization "+w.Account.OrganizationID+"\n", output(file.showUser))

		w.RevokeSessions()
		require.ErrorContains(t, file.showUser(t.Context()), "the session has ended")
		assert.Equal(t, "logged out\n", output(file.logOut))
		assert.NoFileExists(t, file.path)
		require.EqualError(t, file.showUser(t.Context()), "nobody is logged in")
	})
}

func TestCommandsAndFlagsGoInEitherOrder(t *testing.T) {
	w := kit.OnLoopback(t)
	path := newFile(w).path
	command := func(args ...string) string {
		return demotest.Output(t, func() {
			t.Setenv("TERRASCALE_ENDPOINT", w.URL)
			stdin, err := os.Open(kit.TokenFile(t, w.Account.Email+"\n"+w.Account.Password+"\n"))
			require.NoError(t, err)
			defer stdin.Close()
			oldArgs, oldStdin := os.Args, os.Stdin
			defer func() { os.Args, os.Stdin = oldArgs, oldStdin }()
			os.Args = append([]string{"login"}, args...)
			os.Stdin = stdin
			main()
		})
	}
	assert.Contains(t, command("-file", path), "logged in; the session is in "+path)
	assert.Contains(t, command("whoami", "-file", path), w.Account.Email)
	assert.Contains(t, command("-file", path, "logout"), "logged out")
	assert.NoFileExists(t, path)

	for _, args := range []string{"signin", "logout now", "logout -force"} {
		var stderr strings.Builder
		_, _, err := parseArgs(strings.Fields(args), &stderr)
		require.Error(t, err)
		assert.Contains(t, stderr.String(), "Usage:")
	}
}

func TestAnAuthenticatorHasNothingToResend(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		account := w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeTOTP, terrascale.MFAFactorTypeEmail))
		out := logIn(w, account, newFile(w), "EMAIL PASSWORD r R r APP")
		assert.Equal(t, 3, strings.Count(out, "there is nothing to resend"))
		assert.Equal(t, 1, w.Count(kit.RouteVerifyMFA))
		assert.Empty(t, w.Inbox(account.Email))
	})
}

func TestTheEndOfTheInputEndsEveryPrompt(t *testing.T) {
	type story struct {
		user           terrascaletest.User
		script, prompt string
	}
	kit.EachInBubble(t, map[string]story{
		"the email":        {terrascaletest.User{}, "", "Email"},
		"the password":     {terrascaletest.User{}, "EMAIL", "Password"},
		"an authenticator": {kit.WithFactors(terrascale.MFAFactorTypeTOTP), "EMAIL PASSWORD", "your authenticator app"},
		"an emailed code":  {kit.WithFactors(terrascale.MFAFactorTypeEmail), "EMAIL PASSWORD", "your email"},
		"a verification":   {terrascaletest.User{Unverified: true}, "EMAIL PASSWORD", "your email"},
	}, func(t *testing.T, w *kit.World, s story) {
		p := &person{World: w, account: w.NewUser(s.user), script: strings.Fields(s.script)}
		out := demotest.Output(t, func() {
			err := newFile(w).logIn(t.Context(), dialog{in: terminal{bufio.NewScanner(p)}, now: time.Now})
			require.ErrorIs(t, err, errInputEnded)
		})
		assert.Regexp(t, s.prompt+": \n$", out)
	})
}
