package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/terrascale-go/terrascale"
)

// The server gives the same answer to a wrong code and to an expired pending login. So the
// dialog starts again once the pending login is this old, or after this many refusals.
const (
	pendingLifetime = 10 * time.Minute
	maxRefusals     = 3
)

var errPendingExpired = errors.New("the pending login has lapsed")

// dialog takes a person through a login.
type dialog struct {
	auth *terrascale.AuthService
	in   terminal
	now  func() time.Time
	// beforeCode, which may be nil, is called before each question for a code.
	beforeCode func(email string, source terrascale.MFAFactorType)

	credentials      terrascale.PasswordLoginRequest
	pending          terrascale.PendingInfo
	pendingExpiresAt time.Time
	refusals         int    // the codes refused since the last new pending login or challenge
	factorID         string // the factor that the person has chosen, if any
}

func (d *dialog) logIn(ctx context.Context) error {
	for {
		if err := d.askCredentials(ctx); err != nil {
			return err
		}
		err := d.attempt(ctx)
		for errors.Is(err, errPendingExpired) {
			fmt.Println("this login may have lapsed; beginning again")
			err = d.attempt(ctx)
		}
		loginErr, ok := errors.AsType[*terrascale.LoginError](err)
		if !ok || loginErr.Status != terrascale.LoginStatusInvalidCredentials {
			return err
		}
		fmt.Println("wrong email or password; try again")
	}
}

func (d *dialog) askCredentials(ctx context.Context) (err error) {
	d.credentials.Email, err = d.in.ask(ctx, "Email")
	if err != nil {
		return err
	}
	d.credentials.Password, err = d.in.askSecret(ctx, "Password")
	return err
}

// attempt sends the password, and then asks for whatever else the server wants.
func (d *dialog) attempt(ctx context.Context) error {
	res, err := d.auth.LoginWithPassword(ctx, d.credentials)
	if err != nil {
		return err
	}
	switch res.Status { //nolint:exhaustive // Err covers the rest, and any newer than this SDK
	case terrascale.LoginStatusMFARequired:
		d.setPending(*res.PendingInfo)
		return d.answerChallenge(ctx)
	case terrascale.LoginStatusEmailVerificationRequired:
		d.setPending(*res.PendingInfo)
		return d.verifyEmail(ctx)
	}
	return res.Err()
}

func (d *dialog) setPending(pending terrascale.PendingInfo) {
	d.pending = pending
	d.pendingExpiresAt = d.now().Add(pendingLifetime)
	d.refusals = 0
}

func (d *dialog) verifyEmail(ctx context.Context) error {
	token := d.pending.PendingAuthenticationToken
	fmt.Println("this address isn't verified yet; type the code that was emailed to it, or")
	fmt.Println("  r  to have another sent")
	for {
		answer, err := d.askCode(ctx, terrascale.MFAFactorTypeEmail)
		if err != nil {
			return err
		}
		if answer == "r" {
			if err := d.resendVerification(ctx); err != nil {
				return err
			}
			continue
		}
		_, err = d.auth.VerifyEmail(ctx, terrascale.VerifyEmailRequest{PendingAuthenticationToken: token, Code: answer})
		if err == nil {
			return nil
		}
		expired := d.reportCodeError(err)
		if expired {
			return errPendingExpired
		}
	}
}

// resendVerification has another code emailed. It fails only if the pending login has
// expired. It prints any other error, since the person can try again.
func (d *dialog) resendVerification(ctx context.Context) error {
	token := d.pending.PendingAuthenticationToken
	_, err := d.auth.ResendVerification(ctx, terrascale.ResendVerificationRequest{PendingAuthenticationToken: token})
	switch {
	case isRefusal(err):
		return errPendingExpired
	case err != nil:
		fmt.Println(err)
	default:
		fmt.Println("sent another email")
		d.setPending(d.pending) // The new code has its own ten minutes.
	}
	return nil
}

// answerChallenge asks for MFA codes until the server accepts one.
func (d *dialog) answerChallenge(ctx context.Context) error {
	if err := d.ensureChallenge(ctx); err != nil {
		return err
	}
	for {
		current, _ := d.findFactor(d.pending.Challenge.FactorID)
		answer, err := d.askCode(ctx, current.Type)
		if err != nil {
			return err
		}
		factor, chosen := d.parseChoice(answer, current)
		if chosen {
			if err := d.openChallenge(ctx, factor); err != nil {
				fmt.Println(err)
			}
			continue
		}
		if answer == "r" {
			fmt.Println("there is nothing to resend; the code comes from", sourceName(current.Type))
			continue
		}
		_, err = d.auth.VerifyMFA(ctx, terrascale.MFAVerifyRequest{
			PendingAuthenticationToken: d.pending.PendingAuthenticationToken,
			ChallengeID:                d.pending.Challenge.ID,
			Code:                       answer,
		})
		if err == nil {
			return nil
		}
		expired := d.reportCodeError(err)
		if expired {
			return errPendingExpired
		}
	}
}

// ensureChallenge opens a challenge if the server hasn't opened one. When the login has
// started again, it goes back to the factor that the person chose.
func (d *dialog) ensureChallenge(ctx context.Context) error {
	offered := d.pending.Challenge
	chosen, hasChosen := d.findFactor(d.factorID)
	choseAnother := hasChosen && chosen.ID != offered.FactorID
	switch {
	case offered.ID != "" && !choseAnother:
		d.showChoices()
		return nil
	case hasChosen:
		return d.openChallenge(ctx, chosen)
	case len(d.pending.AvailableFactors) > 0:
		return d.openChallenge(ctx, d.pending.AvailableFactors[0])
	}
	return errors.New("the server asks for an MFA code, but offers no factor")
}

// openChallenge opens a challenge, which for an email factor sends the email.
func (d *dialog) openChallenge(ctx context.Context, factor terrascale.MFAFactor) error {
	challenge, err := d.auth.CreateMFAChallenge(ctx, terrascale.CreateMFAChallengeRequest{FactorID: factor.ID})
	if err != nil {
		return err
	}
	d.pending.Challenge = challenge
	d.factorID = factor.ID
	d.refusals = 0
	d.showChoices()
	return nil
}

func (d *dialog) findFactor(id string) (_ terrascale.MFAFactor, found bool) {
	i := slices.IndexFunc(d.pending.AvailableFactors, func(f terrascale.MFAFactor) bool { return f.ID == id })
	if i < 0 {
		return terrascale.MFAFactor{}, false
	}
	return d.pending.AvailableFactors[i], true
}

// showChoices lists what may be typed in place of a code.
func (d *dialog) showChoices() {
	var choices []string
	for i, factor := range d.pending.AvailableFactors {
		switch {
		case factor.ID != d.pending.Challenge.FactorID:
			choices = append(choices, fmt.Sprintf("  %d  to use %s (%s)", i+1, sourceName(factor.Type), factor.ID))
		case factor.Type == terrascale.MFAFactorTypeEmail:
			fmt.Println("a code was emailed to you")
			choices = append(choices, "  r  to have another sent")
		}
	}
	if len(choices) > 0 {
		fmt.Println("type the code, or")
		fmt.Println(strings.Join(choices, "\n"))
	}
}

// parseChoice returns the factor to challenge, if answer is a choice that showChoices listed.
func (d *dialog) parseChoice(answer string, current terrascale.MFAFactor) (_ terrascale.MFAFactor, chosen bool) {
	if answer == "r" && current.Type == terrascale.MFAFactorTypeEmail {
		return current, true
	}
	for i, factor := range d.pending.AvailableFactors {
		if answer == strconv.Itoa(i+1) { // Text is compared, since 000002 is a code.
			return factor, true
		}
	}
	return terrascale.MFAFactor{}, false
}

func (d *dialog) askCode(ctx context.Context, source terrascale.MFAFactorType) (string, error) {
	if d.beforeCode != nil {
		d.beforeCode(d.credentials.Email, source)
	}
	answer, err := d.in.ask(ctx, "Code from "+sourceName(source))
	if answer == "R" {
		answer = "r"
	}
	return answer, err
}

// reportCodeError tells the person why a code didn't work, and counts a refusal. It
// reports whether the pending login seems to have expired.
func (d *dialog) reportCodeError(err error) (expired bool) {
	if !isRefusal(err) {
		fmt.Println(err)
		return false
	}
	fmt.Println("that code is wrong or has expired")
	d.refusals++
	now := d.now()
	expiresAt := d.pending.Challenge.ExpiresAt
	challengeExpired := !expiresAt.IsZero() && now.After(expiresAt)
	pendingExpired := now.After(d.pendingExpiresAt)
	return challengeExpired || pendingExpired || d.refusals >= maxRefusals
}

// isRefusal reports whether the server rejected the request, as opposed to a transient failure.
func isRefusal(err error) bool {
	apiErr, ok := errors.AsType[*terrascale.APIError](err)
	if !ok {
		return false
	}
	if errors.Is(err, terrascale.ErrOutcomeUnknown) || errors.Is(err, terrascale.ErrRateLimited) {
		return false
	}
	return apiErr.StatusCode < http.StatusInternalServerError
}

func sourceName(kind terrascale.MFAFactorType) string {
	switch kind {
	case terrascale.MFAFactorTypeEmail:
		return "your email"
	case terrascale.MFAFactorTypeTOTP:
		return "your authenticator app"
	}
	return "your second factor"
}
