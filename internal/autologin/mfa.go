package autologin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/terrascale-go/terrascale/internal/sanitize"
	"github.com/terrascale-go/terrascale/internal/session"
)

// Factor is a way for the user to get codes.
type Factor struct {
	ID, Type  string
	CreatedAt time.Time
}

// Pending is a login that waits for an MFA code.
type Pending struct {
	Token   string
	Factors []Factor
	// ChallengeID is the challenge that is already open, if any, and FactorID is its factor.
	ChallengeID, FactorID string
}

// factors returns the account's factors, with the one that is already challenged first.
func (p *Pending) factors() []Factor {
	if p.FactorID == "" {
		return p.Factors
	}
	ordered := []Factor{{ID: p.FactorID}}
	for _, factor := range p.Factors {
		if factor.ID == p.FactorID {
			ordered[0] = factor
		} else {
			ordered = append(ordered, factor)
		}
	}
	return ordered
}

// totpFactorIDs returns the IDs of the TOTP factors, in the order that factors gives them.
func (p *Pending) totpFactorIDs() []string {
	var ids []string
	for _, factor := range p.factors() {
		if factor.Type == "totp" && !slices.Contains(ids, factor.ID) {
			ids = append(ids, factor.ID)
		}
	}
	return ids
}

// mfaLogin is the part of one login that comes after the password.
type mfaLogin struct {
	*Login
	req      session.LoginRequest
	password string
	pending  *Pending
}

// answer completes the pending login. It prefers a TOTP key, which needs no callback.
func (m *mfaLogin) answer(ctx context.Context) (session.Grant, error) {
	factors := m.pending.factors()
	totpFactorIDs := m.pending.totpFactorIDs()
	switch {
	case m.cfg.TOTP != nil && len(totpFactorIDs) > 0:
		return m.answerWithTOTP(ctx, totpFactorIDs)
	case m.cfg.Code != nil && len(factors) > 0:
		return m.answerWithCallback(ctx, factors[0])
	}
	return session.Grant{}, m.cfg.Service.MFAError("no source of codes for the account's factors; use WithTOTP or WithMFACode")
}

func (m *mfaLogin) answerWithCallback(ctx context.Context, factor Factor) (session.Grant, error) {
	if err := m.ensureChallenge(ctx, factor.ID); err != nil {
		return session.Grant{}, err
	}
	code, err := m.cfg.Code(m.req.WaitCtx, factor)
	if err != nil {
		return session.Grant{}, m.noCodeError(err)
	}
	if sanitize.StripSeparators(code) == "" {
		return session.Grant{}, m.noCodeError(errors.New("it is empty"))
	}
	grant, err := m.verify(ctx, code)
	if m.cfg.Service.Classify(err).Refused {
		return session.Grant{}, m.refusalError("", err)
	}
	return grant, err
}

// ensureChallenge opens a challenge for the factor, unless that is the one that is open.
func (m *mfaLogin) ensureChallenge(ctx context.Context, factorID string) error {
	if m.pending.ChallengeID != "" && m.pending.FactorID == factorID {
		return nil
	}
	var token *session.Token
	if m.req.Usable {
		token = m.req.Previous
	}
	challengeID, err := m.cfg.Service.Challenge(ctx, token, factorID)
	if err != nil {
		return err
	}
	m.pending.ChallengeID = challengeID
	m.pending.FactorID = factorID
	return nil
}

func (m *mfaLogin) verify(ctx context.Context, code string) (session.Grant, error) {
	return m.cfg.Service.Verify(ctx, m.pending.Token, m.pending.ChallengeID, code)
}

func (m *mfaLogin) noCodeError(cause error) error {
	return fmt.Errorf("%w: %w", m.cfg.Service.MFAError("no code"), cause)
}

// refusalError returns the error for a code that the server has refused. The advice may be empty.
func (m *mfaLogin) refusalError(advice string, cause error) error {
	reason := "the code was refused"
	if advice != "" {
		reason += "; " + advice
	}
	return fmt.Errorf("%w: %w", m.cfg.Service.MFAError(reason), cause)
}
