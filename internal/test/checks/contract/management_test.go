package contract

import (
	"context"
	"math"
	"time"

	ts "github.com/terrascale-go/terrascale"
)

// fields is a result under the wire's names, where the SDK's differ.
type fields = map[string]any

// with calls a method that takes the documented request.
func with[R, T any](c caller, method func(context.Context, R) (T, error)) (any, error) {
	return method(c.ctx, body[R](c))
}

// as puts a list under the name that it has on the wire.
func as[T any](name string) func([]T, error) (any, error) {
	return func(list []T, err error) (any, error) { return fields{name: list}, err }
}

func pageAs[T any](name string) func(ts.Page[T], error) (any, error) {
	return func(page ts.Page[T], err error) (any, error) {
		return fields{name: page.Items, "nextCursor": page.NextCursor}, err
	}
}

func managementBindings() map[string]binding {
	const (
		org   = "/api/v1/organizations/{organizationId}"
		keys  = "/api/v1/management/apikeys"
		dbs   = "/api/v1/management/databases"
		repos = dbs + "/{databaseId}/repositories"
	)
	first := ts.ListOptions{}
	return map[string]binding{
		"POST /auth/password":              func(c caller) (any, error) { return with(c, c.mc.Auth.LoginWithPassword) },
		"POST /auth/switch-organization":   func(c caller) (any, error) { return with(c, c.mc.Auth.SwitchOrganization) },
		"POST /auth/signup":                func(c caller) (any, error) { return with(c, c.mc.Auth.Signup) },
		"POST /auth/verify-email":          func(c caller) (any, error) { return with(c, c.mc.Auth.VerifyEmail) },
		"POST /auth/resend-verification":   func(c caller) (any, error) { return with(c, c.mc.Auth.ResendVerification) },
		"POST /auth/forgot-password":       func(c caller) (any, error) { return with(c, c.mc.Auth.ForgotPassword) },
		"POST /auth/reset-password":        func(c caller) (any, error) { return with(c, c.mc.Auth.ResetPassword) },
		"POST /auth/mfa/enroll":            func(c caller) (any, error) { return with(c, c.mc.Auth.EnrollMFA) },
		"POST /auth/mfa/verify-enrollment": func(c caller) (any, error) { return with(c, c.mc.Auth.VerifyMFAEnrollment) },
		"POST /auth/mfa/verify":            func(c caller) (any, error) { return with(c, c.mc.Auth.VerifyMFA) },
		"POST /auth/refresh": func(c caller) (any, error) {
			token, err := c.mc.Auth.RefreshToken(c.ctx, body[ts.RefreshTokenRequest](c))
			minutes := math.Ceil(time.Until(token.ExpiresAt).Minutes())
			return fields{"accessToken": token.AccessToken, "refreshToken": token.RefreshToken, "expiresIn": 60 * minutes}, err
		},
		"POST /auth/mfa/challenge": func(c caller) (any, error) {
			challenge, err := c.mc.Auth.CreateMFAChallenge(c.ctx, body[ts.CreateMFAChallengeRequest](c))
			return fields{"challengeId": challenge.ID, "expiresAt": challenge.ExpiresAt}, err
		},
		"GET /auth/mfa/factors":               func(c caller) (any, error) { return as[ts.MFAFactor]("factors")(c.mc.Auth.ListMFAFactors(c.ctx)) },
		"DELETE /auth/mfa/factors/{factorId}": func(c caller) (any, error) { return nil, c.mc.Auth.DeleteMFAFactor(c.ctx, "factorId") },

		"GET /api/v1/users/me": func(c caller) (any, error) { return c.mc.Users.GetCurrentUser(c.ctx) },
		"PUT /api/v1/users/me": func(c caller) (any, error) { return with(c, c.mc.Users.UpdateCurrentUser) },
		"PUT /api/v1/users/me/preferences": func(c caller) (any, error) {
			preferences, err := with(c, c.mc.Users.UpdatePreferences)
			return fields{"preferences": preferences}, err
		},

		"POST /api/v1/organizations": func(c caller) (any, error) { return with(c, c.mc.Organizations.Create) },
		"GET /api/v1/organizations": func(c caller) (any, error) {
			return as[ts.Membership]("organizations")(c.mc.Organizations.List(c.ctx))
		},
		"GET " + org: func(c caller) (any, error) { return c.mc.Organizations.Get(c.ctx, organizationID) },
		"PUT " + org: func(c caller) (any, error) {
			return c.mc.Organizations.Update(c.ctx, organizationID, body[ts.UpdateOrganizationRequest](c))
		},
		"DELETE " + org: func(c caller) (any, error) { return nil, c.mc.Organizations.Delete(c.ctx, organizationID) },
		"GET " + org + "/members": func(c caller) (any, error) {
			return as[ts.Member]("members")(c.mc.Organizations.ListMembers(c.ctx, organizationID))
		},
		"POST " + org + "/members": func(c caller) (any, error) {
			return c.mc.Organizations.AddMember(c.ctx, organizationID, body[ts.AddMemberRequest](c))
		},
		"PUT " + org + "/members/{memberId}": func(c caller) (any, error) {
			return c.mc.Organizations.UpdateMember(c.ctx, organizationID, "memberId", body[ts.UpdateMemberRequest](c))
		},
		"DELETE " + org + "/members/{memberId}": func(c caller) (any, error) {
			return nil, c.mc.Organizations.RemoveMember(c.ctx, organizationID, "memberId")
		},

		"POST " + keys:                func(c caller) (any, error) { return with(c, c.mc.APIKeys.Create) },
		"GET " + keys:                 func(c caller) (any, error) { return pageAs[ts.APIKey]("keys")(c.mc.APIKeys.List(c.ctx, first)) },
		"DELETE " + keys + "/{keyId}": func(c caller) (any, error) { return nil, c.mc.APIKeys.Revoke(c.ctx, "keyId") },

		"POST " + dbs: func(c caller) (any, error) { return with(c, c.mc.Databases.Create) },
		"GET " + dbs: func(c caller) (any, error) {
			return pageAs[ts.Database]("databases")(c.mc.Databases.List(c.ctx, first))
		},
		"GET " + dbs + "/{databaseId}":    func(c caller) (any, error) { return c.mc.Databases.Get(c.ctx, databaseID) },
		"DELETE " + dbs + "/{databaseId}": func(c caller) (any, error) { return nil, c.mc.Databases.Delete(c.ctx, databaseID) },

		"POST " + repos: func(c caller) (any, error) {
			return c.mc.Repositories.Create(c.ctx, databaseID, body[ts.CreateRepositoryRequest](c))
		},
		"GET " + repos: func(c caller) (any, error) {
			return pageAs[ts.Repository]("repositories")(c.mc.Repositories.List(c.ctx, databaseID, first))
		},
		"GET " + repos + "/{repositoryId}":    func(c caller) (any, error) { return c.mc.Repositories.Get(c.ctx, databaseID, repositoryID) },
		"DELETE " + repos + "/{repositoryId}": func(c caller) (any, error) { return nil, c.mc.Repositories.Delete(c.ctx, databaseID, repositoryID) },

		"GET /api/v1/payment":           func(c caller) (any, error) { return c.mc.Payment.GetPaymentInfo(c.ctx) },
		"GET /api/v1/payment/status":    func(c caller) (any, error) { return c.mc.Payment.GetSubscriptionStatus(c.ctx) },
		"GET /api/v1/payment/usage":     func(c caller) (any, error) { return c.mc.Payment.GetUsage(c.ctx) },
		"GET /api/v1/payment/portal":    func(c caller) (any, error) { return c.mc.Payment.GetPortalURL(c.ctx) },
		"POST /api/v1/payment/checkout": func(c caller) (any, error) { return with(c, c.mc.Payment.CreateCheckout) },

		"GET /api/v1/plans":          func(c caller) (any, error) { return c.mc.Plans.List(c.ctx) },
		"GET /api/v1/plans/{planId}": func(c caller) (any, error) { return c.mc.Plans.Get(c.ctx, "planId") },
		"GET /health":                func(c caller) (any, error) { return c.mc.Health.Check(c.ctx) },
		"GET /health/ready":          func(c caller) (any, error) { return c.mc.Health.Ready(c.ctx) },
		"GET /health/live":           func(c caller) (any, error) { return c.mc.Health.Live(c.ctx) },
	}
}
