package terrascaletest

import (
	"bytes"
	"crypto/fips140"
	"crypto/rand"
	"encoding/base64"
	"image/png"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"
)

const (
	// totpPeriod is the length of a time step, in seconds.
	totpPeriod = 30
	// totpSecretLength is 160 bits in base32, which RFC 4226 recommends.
	totpSecretLength = 32
	// rememberedSteps is how far back used steps are kept, so that their set stays small.
	rememberedSteps   = 100
	challengeLifetime = 5 * time.Minute
	qrCodePixels      = 90
)

type factor struct {
	ID        string    `json:"id"`
	Type      string    `json:"type"`
	CreatedAt time.Time `json:"createdAt"`

	user      *user
	secret    string
	usedSteps map[int64]bool // the TOTP time steps whose codes have been accepted
}

type challenge struct {
	ChallengeID string    `json:"challengeId"`
	ExpiresAt   time.Time `json:"expiresAt"`

	factor *factor
	code   string // the emailed code, for an email factor
}

// TOTPCode returns what an authenticator app with secret shows at the server's time.
// It is empty if secret isn't base32.
func (s *Server) TOTPCode(secret string) string { return totpCode(secret, s.Now()) }

// totpCode returns the code at a time, or "" if secret isn't base32. The server stands in
// for another machine, so the FIPS mode of the program under test doesn't apply to it.
func totpCode(secret string, at time.Time) (code string) {
	fips140.WithoutEnforcement(func() { code, _ = totp.GenerateCode(secret, at) })
	return code
}

func (s *Server) newFactor(u *user, kind string) *factor {
	f := &factor{ID: s.newID("fac"), Type: kind, CreatedAt: s.Now(), user: u, usedSteps: map[int64]bool{}}
	if kind == "totp" {
		f.secret = (rand.Text() + rand.Text())[:totpSecretLength]
	}
	return f
}

func (c *call) openChallenge(f *factor) *challenge {
	ch := &challenge{ChallengeID: c.newID("chl"), ExpiresAt: c.now.Add(challengeLifetime), factor: f}
	if f.Type == "email" {
		ch.code = c.emailCode(f.user, EmailKindMFA)
	}
	c.challenges[ch.ChallengeID] = ch
	return ch
}

// redeemChallenge uses up u's challenge and returns its factor if code is right.
// Otherwise it returns nil.
func (c *call) redeemChallenge(u *user, challengeID, code string) *factor {
	ch := c.challenges[challengeID]
	if ch == nil || ch.factor.user != u {
		return nil
	}
	if !c.now.Before(ch.ExpiresAt) {
		return nil
	}
	accepted := ch.redeemCode(code, c.now)
	if !accepted {
		return nil
	}
	delete(c.challenges, challengeID)
	return ch.factor
}

// redeemCode reports whether code is right. A TOTP code may be for the current time step
// or an adjacent one, and is accepted only once.
func (ch *challenge) redeemCode(code string, now time.Time) bool {
	if ch.factor.Type == "email" {
		return code == ch.code
	}
	current := now.Unix() / totpPeriod
	for step := current - 1; step <= current+1; step++ {
		want := totpCode(ch.factor.secret, time.Unix(step*totpPeriod, 0))
		matches := want != "" && want == code
		if matches && !ch.factor.usedSteps[step] {
			maps.DeleteFunc(ch.factor.usedSteps, func(old int64, _ bool) bool { return old < step-rememberedSteps })
			ch.factor.usedSteps[step] = true
			return true
		}
	}
	return false
}

type enrollBody struct {
	Type string `json:"type"`
}

func enroll(c *call, body enrollBody) reply {
	if body.Type != "totp" && body.Type != "email" {
		return denied(http.StatusBadRequest, "The factor type must be totp or email")
	}
	f := c.newFactor(c.user, body.Type)
	ch := c.openChallenge(f)
	return ok(struct {
		FactorID    string  `json:"factorId"`
		Type        string  `json:"type"`
		QRCode      *string `json:"qrCode"`
		Secret      *string `json:"secret"`
		ChallengeID string  `json:"challengeId"`
	}{f.ID, f.Type, orNull(qrCode(f.secret)), orNull(f.secret), ch.ChallengeID})
}

func qrCode(secret string) string {
	key, err := otp.NewKeyFromURL("otpauth://totp/terrascaletest?secret=" + secret)
	if err != nil || secret == "" {
		return ""
	}
	img, err := key.Image(qrCodePixels, qrCodePixels)
	if err != nil {
		return ""
	}
	var buf bytes.Buffer
	if err := png.Encode(&buf, img); err != nil {
		return ""
	}
	return "data:image/png;base64," + base64.StdEncoding.EncodeToString(buf.Bytes())
}

type codeBody struct {
	ChallengeID string `json:"challengeId"`
	Code        string `json:"code"`
}

func verifyEnrollment(c *call, body codeBody) reply {
	f := c.redeemChallenge(c.user, body.ChallengeID, body.Code)
	if f == nil || slices.Contains(c.user.factors, f) {
		return denied(http.StatusBadRequest, "The code is wrong or has expired")
	}
	c.user.factors = append(c.user.factors, f)
	return done("The factor is on")
}

func listFactors(c *call) reply {
	return ok(map[string][]*factor{"factors": append([]*factor{}, c.user.factors...)})
}

func deleteFactor(c *call) reply {
	i := slices.IndexFunc(c.user.factors, func(f *factor) bool { return f.ID == c.args["factorId"] })
	if i < 0 {
		return notFound("Factor")
	}
	c.user.factors = slices.Delete(c.user.factors, i, i+1)
	return noContent()
}

type createChallengeBody struct {
	FactorID string `json:"factorId"`
}

func createChallenge(c *call, body createChallengeBody) reply {
	for _, u := range c.users {
		for _, f := range u.factors {
			if f.ID == body.FactorID {
				return ok(c.openChallenge(f))
			}
		}
	}
	return notFound("Factor")
}

type verifyMFABody struct {
	Token string `json:"pendingAuthenticationToken"`
	codeBody
}

func verifyMFA(c *call, body verifyMFABody) reply {
	p := c.pending[body.Token]
	awaitsMFA := p != nil && p.code == ""
	if !awaitsMFA || !c.now.Before(p.expires) {
		return denied(http.StatusUnauthorized, "The code is wrong or has expired")
	}
	f := c.redeemChallenge(p.user, body.ChallengeID, body.Code)
	if !slices.Contains(p.user.factors, f) {
		return denied(http.StatusUnauthorized, "The code is wrong or has expired")
	}
	delete(c.pending, body.Token)
	return ok(c.logIn(p.user))
}
