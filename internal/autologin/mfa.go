package autologin

import (
	"cmp"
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

func (f Factor) isTOTP() bool { return f.Type == "totp" }

// Pending is a login that waits for an MFA code.
type Pending struct {
	Token   string
	Factors []Factor
	// ChallengeID is one that the server has opened already, for FactorID.
	ChallengeID, FactorID string
}

func (l *Login) answerMFA(ctx context.Context, req session.LoginRequest, pending *Pending) (grant session.Grant, err error) {
	service := l.cfg.Service
	factor, ok := l.pickFactor(pending)
	if !ok {
		return grant, service.MFAError("no source of codes for the account's factors; use WithTOTP or WithMFACode")
	}
	challengeID := pending.ChallengeID
	if challengeID == "" || pending.FactorID != factor.ID {
		var token *session.Token
		if req.Usable {
			token = req.Previous
		}
		if challengeID, err = service.Challenge(ctx, token, factor.ID); err != nil {
			return grant, err
		}
	}

	var failure Failure
	verify := func(code string) Failure {
		grant, err = service.Verify(ctx, pending.Token, challengeID, code)
		failure = service.Classify(err)
		return failure
	}
	var advice string
	var noCode error
	if l.cfg.TOTP != nil && factor.isTOTP() {
		advice, noCode = l.answerTOTP(req, verify)
	} else {
		noCode = l.askForCode(req.Waits, factor, verify)
	}
	switch {
	case noCode != nil:
		err = fmt.Errorf("%w: %w", service.MFAError("no code"), noCode)
	case failure.Refused:
		err = fmt.Errorf("%w: %w", service.MFAError("the code was refused"+advice), err)
	}
	return grant, err
}

func (l *Login) askForCode(ctx context.Context, factor Factor, verify func(code string) Failure) error {
	code, err := l.cfg.Code(ctx, factor)
	if err != nil || sanitize.Ungroup(code) == "" {
		return cmp.Or(err, errors.New("it is empty"))
	}
	verify(code)
	return nil
}

// pickFactor prefers a factor that needs no callback, then the one already challenged.
func (l *Login) pickFactor(pending *Pending) (Factor, bool) {
	factors := slices.Clone(pending.Factors)
	if id := pending.FactorID; id != "" {
		offered := Factor{ID: id}
		if i := slices.IndexFunc(factors, func(f Factor) bool { return f.ID == id }); i >= 0 {
			offered = factors[i]
		}
		factors = slices.Insert(factors, 0, offered)
	}
	if i := slices.IndexFunc(factors, Factor.isTOTP); i >= 0 && l.cfg.TOTP != nil {
		return factors[i], true
	}
	if len(factors) == 0 || l.cfg.Code == nil {
		return Factor{}, false
	}
	return factors[0], true
}
