package terrascaletest

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// access is what a route requires of its caller: nothing, a session, or an API key's scope.
type access string

const (
	public       access = ""
	loggedIn     access = "session"
	readItems    access = "database:read"
	writeItems   access = "database:write"
	changeSchema access = "database:*"
	readSQL      access = "database:read or database:write"
	readRepos    access = "repository:read"
	writeRepos   access = "repository:write"
)

// maxPathBytes is ASP.NET Core's default limit on a request line.
const maxPathBytes = 8 << 10

type route struct {
	name     string
	access   access
	handle   func(*call) reply
	method   string
	segments []string
}

func routes() []route {
	const (
		org     = "/api/v1/organizations/{organizationId}"
		dbs     = "/api/v1/management/databases"
		repos   = dbs + "/{databaseId}/repositories"
		items   = "/api/v1/databases/{databaseId}/items"
		entries = "/api/v1/repositories/{repositoryId}"
		sql     = "/databases/{databaseId}/sql"
	)
	var list []route
	add := func(name string, n access, handle func(*call) reply) {
		method, path, _ := strings.Cut(name, " ")
		list = append(list, route{name, n, handle, method, strings.Split(path, "/")})
	}

	add("GET /health", public, health("Healthy"))
	add("GET /health/ready", public, health("Ready"))
	add("GET /health/live", public, health("Alive"))
	add("GET /api/v1/plans", public, listPlans)
	add("GET /api/v1/plans/{planId}", public, getPlan)

	add("POST /auth/password", public, withBody(login))
	add("POST /auth/refresh", public, withBody(refresh))
	add("POST /auth/switch-organization", loggedIn, withBody(switchOrganization))
	add("POST /auth/signup", public, withBody(signup))
	add("POST /auth/verify-email", public, withBody(verifyEmail))
	add("POST /auth/resend-verification", public, withBody(resendVerification))
	add("POST /auth/forgot-password", public, withBody(forgotPassword))
	add("POST /auth/reset-password", public, withBody(resetPassword))
	add("POST /auth/mfa/enroll", loggedIn, withBody(enroll))
	add("POST /auth/mfa/verify-enrollment", loggedIn, withBody(verifyEnrollment))
	add("GET /auth/mfa/factors", loggedIn, listFactors)
	add("DELETE /auth/mfa/factors/{factorId}", loggedIn, deleteFactor)
	add("POST /auth/mfa/challenge", public, withBody(createChallenge))
	add("POST /auth/mfa/verify", public, withBody(verifyMFA))

	add("GET /api/v1/users/me", loggedIn, getUser)
	add("PUT /api/v1/users/me", loggedIn, withBody(updateUser))
	add("PUT /api/v1/users/me/preferences", loggedIn, withBody(updatePreferences))

	add("POST /api/v1/organizations", loggedIn, withBody(createOrganization))
	add("GET /api/v1/organizations", loggedIn, listOrganizations)
	add("GET "+org, loggedIn, withRole(roleReadOnly, getOrganization))
	add("PUT "+org, loggedIn, withRole(roleAdmin, withBody(updateOrganization)))
	add("DELETE "+org, loggedIn, withRole(roleOwner, deleteOrganization))
	add("GET "+org+"/members", loggedIn, withRole(roleReadOnly, listMembers))
	add("POST "+org+"/members", loggedIn, withRole(roleAdmin, withBody(invite)))
	add("PUT "+org+"/members/{memberId}", loggedIn, withRole(roleAdmin, withBody(updateMember)))
	add("DELETE "+org+"/members/{memberId}", loggedIn, removeMember)

	add("POST /api/v1/management/apikeys", loggedIn, withRole(roleMember, withBody(createKey)))
	add("GET /api/v1/management/apikeys", loggedIn, listKeys)
	add("DELETE /api/v1/management/apikeys/{keyId}", loggedIn, withRole(roleMember, revokeKey))
	add("POST "+dbs, loggedIn, withRole(roleMember, withBody(createDatabase)))
	add("GET "+dbs, loggedIn, listDatabases)
	add("GET "+dbs+"/{databaseId}", loggedIn, getDatabase)
	add("DELETE "+dbs+"/{databaseId}", loggedIn, withRole(roleMember, deleteDatabase))
	add("POST "+dbs+"/{databaseId}/regions", loggedIn, withRole(roleMember, withBody(addRegion)))
	add("POST "+repos, loggedIn, withRole(roleMember, withBody(createRepository)))
	add("GET "+repos, loggedIn, listRepositories)
	add("GET "+repos+"/{repositoryId}", loggedIn, getRepository)
	add("DELETE "+repos+"/{repositoryId}", loggedIn, withRole(roleMember, deleteRepository))

	add("GET /api/v1/payment", loggedIn, getPayment)
	add("GET /api/v1/payment/status", loggedIn, getSubscription)
	add("GET /api/v1/payment/usage", loggedIn, getUsage)
	add("POST /api/v1/payment/checkout", loggedIn, withRole(roleOwner, withBody(checkout)))
	add("GET /api/v1/payment/portal", loggedIn, withRole(roleOwner, getPortal))

	// Literal routes come before those with placeholders, and win over them.
	add("PUT "+items, writeItems, withBody(putItem))
	add("POST "+items+"/query", readItems, withBody(query))
	add("POST "+items+"/scan", readItems, withOptionalBody(scan))
	add("POST "+items+"/batch/write", writeItems, withBody(batchWrite))
	add("POST "+items+"/batch/get", readItems, withBody(batchGet))
	add("POST "+items+"/transact/write", writeItems, withBody(transactWrite))
	add("POST "+items+"/transact/get", readItems, withBody(transactGet))
	add("GET "+items+"/{pk}", readItems, getItem)
	add("GET "+items+"/{pk}/{sk}", readItems, getItem)
	add("DELETE "+items+"/{pk}", writeItems, deleteItem)
	add("DELETE "+items+"/{pk}/{sk}", writeItems, deleteItem)

	add("POST "+entries, writeRepos, withBody(createEntity))
	add("GET "+entries, readRepos, listEntities)
	add("POST "+entries+"/query", readRepos, withOptionalBody(queryEntities))
	add("GET "+entries+"/{entityId}", readRepos, getEntity)
	add("PUT "+entries+"/{entityId}", writeRepos, withBody(updateEntity))
	add("DELETE "+entries+"/{entityId}", writeRepos, deleteEntity)

	add("POST "+sql+"/query", readSQL, withBody(querySQL))
	add("POST "+sql+"/execute", readSQL, withBody(executeSQL))
	add("GET "+sql+"/tables", readSQL, listTables)
	add("GET "+sql+"/tables/{tableName}/schema", readSQL, getTableSchema)
	return list
}

func (s *Server) hasRoute(written string) bool {
	return slices.ContainsFunc(s.routes, func(r route) bool { return covers(written, r.name) })
}

// covers reports whether a route as a user wrote it stands for the route called name.
func covers(written, name string) bool {
	if strings.HasPrefix(written, "/") { // It has no method, so any will do.
		_, name, _ = strings.Cut(name, " ")
	}
	short, hasOptionalKey := strings.CutSuffix(written, "[/{sk}]")
	if hasOptionalKey {
		return name == short || name == short+"/{sk}"
	}
	return name == written
}

// match finds the route for an escaped path, or else the status to refuse with.
func (s *Server) match(method, path string) (found route, args map[string]string, status int) {
	if len(path) > maxPathBytes {
		return route{}, nil, http.StatusRequestURITooLong
	}
	segments, valid := decodeSegments(path)
	if !valid {
		return route{}, nil, http.StatusBadRequest
	}
	// The first template that fits the path wins, even if only a later one has the method.
	var shape []string
	for _, r := range s.routes {
		if !slices.EqualFunc(r.segments, segments, matchesSegment) {
			continue
		}
		if shape == nil {
			shape = r.segments
		}
		if r.method == method && slices.Equal(shape, r.segments) {
			return r, r.args(segments), 0
		}
	}
	if shape != nil {
		return route{}, nil, http.StatusMethodNotAllowed
	}
	return route{}, nil, http.StatusNotFound
}

// decodeSegments splits an escaped path and decodes its segments, as ASP.NET Core does.
func decodeSegments(path string) (segments []string, valid bool) {
	segments = strings.Split(path, "/")
	for i, segment := range segments {
		// ASP.NET Core decodes everything but %2F.
		segment = strings.ReplaceAll(segment, "%2F", "%252F")
		segment = strings.ReplaceAll(segment, "%2f", "%252f")
		decoded, err := url.PathUnescape(segment)
		if err != nil {
			return nil, false
		}
		isDots := decoded == "." || decoded == ".."
		if isDots || strings.ContainsRune(decoded, 0) {
			return nil, false
		}
		segments[i] = decoded
	}
	return segments, true
}

// args returns the values that segments give to the route's placeholders.
func (r route) args(segments []string) map[string]string {
	args := map[string]string{}
	for i, template := range r.segments {
		if isPlaceholder(template) {
			args[strings.Trim(template, "{}")] = segments[i]
		}
	}
	return args
}

func isPlaceholder(template string) bool { return strings.HasPrefix(template, "{") }

func matchesSegment(template, segment string) bool {
	if isPlaceholder(template) {
		return segment != ""
	}
	return strings.EqualFold(template, segment)
}
