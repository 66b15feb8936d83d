package main

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"html/template"
	"log"
	"net/http"
	"slices"

	"github.com/terrascale-go/terrascale"
)

const (
	cookieName = "session"
	// maxFormBytes is ample for a login form, and keeps a stranger from filling the memory.
	maxFormBytes = 64 << 10
)

// html/template keeps users' text as text.
const pages = `<!doctype html><meta charset="utf-8"><title>TerraScale</title>
{{with .Problem}}<p role="alert">{{.}}</p>{{end}}
{{if .User.UserID}}<p>Hello, {{or .User.Name .User.Email}}.</p>
<form method="post" action="/logout"><button>Log out</button></form>
{{else if .Pending}}<form method="post" action="/mfa">
<input type="hidden" name="pending" value="{{.Pending}}"><input type="hidden" name="challenge" value="{{.Challenge}}">
<label>Code <input name="code" autocomplete="one-time-code"></label> <button>Verify</button></form>
{{else}}<form method="post" action="/login">
<label>Email <input name="email" value="{{.Email}}"></label>
<label>Password <input name="password" type="password"></label> <button>Log in</button></form>
{{end}}`

type page struct {
	Problem, Email string
	// These travel in the form, so the code may reach another replica than the password.
	Pending, Challenge string
	User               terrascale.User
}

// replica keeps nothing about a user between requests.
type replica struct {
	options []terrascale.Option
	store   func(name string) terrascale.TokenStore
	pages   *template.Template
}

func newReplica(options []terrascale.Option, store func(name string) terrascale.TokenStore) http.Handler {
	a := &replica{
		options: options,
		store:   store,
		pages:   template.Must(template.New("").Parse(pages)),
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", a.home)
	mux.HandleFunc("POST /login", a.login)
	mux.HandleFunc("POST /mfa", a.verify)
	mux.HandleFunc("POST /logout", a.logout)
	return http.MaxBytesHandler(http.NewCrossOriginProtection().Handler(mux), maxFormBytes)
}

var errNotSaved = errors.New("the session couldn't be saved")

// withClient runs do with a client for the user whose cookie is id.
func (a *replica) withClient(id string, do func(*terrascale.ManagementClient) error) error {
	// The name is a hash, so a list of the stores gives no cookie away.
	store := a.store(fmt.Sprintf("webapp:%x", sha256.Sum256([]byte(id))))
	mc, err := terrascale.NewManagementClient(append(slices.Clip(a.options), terrascale.WithTokenStore(store))...)
	if err != nil {
		return err
	}
	err = do(mc)
	// What Close couldn't save is lost with this client.
	if closeErr := mc.Close(); closeErr != nil {
		return fmt.Errorf("%w: %w", errNotSaved, closeErr)
	}
	return err
}

func (a *replica) home(w http.ResponseWriter, r *http.Request) {
	cookie, err := r.Cookie(cookieName)
	if err != nil {
		a.show(w, page{}, nil)
		return
	}
	var p page
	err = a.withClient(cookie.Value, func(mc *terrascale.ManagementClient) (err error) {
		p.User, err = mc.Users.GetCurrentUser(r.Context())
		if errors.Is(err, terrascale.ErrSessionExpired) {
			// Otherwise each page view would present the dead refresh token again.
			if logoutErr := mc.Logout(r.Context()); logoutErr != nil {
				log.Print(logoutErr)
			}
		}
		return err
	})
	if errors.Is(err, terrascale.ErrNotLoggedIn) || errors.Is(err, terrascale.ErrSessionExpired) {
		http.SetCookie(w, newCookie(r, ""))
		err = nil
	}
	a.show(w, p, err)
}

func (a *replica) login(w http.ResponseWriter, r *http.Request) {
	id := rand.Text()
	p := page{Email: r.PostFormValue("email")}
	err := a.withClient(id, func(mc *terrascale.ManagementClient) error {
		res, err := mc.Auth.LoginWithPassword(r.Context(), terrascale.PasswordLoginRequest{Email: p.Email, Password: r.PostFormValue("password")})
		if res.Status != terrascale.LoginStatusMFARequired {
			return cmp.Or(err, res.Err())
		}
		p.Pending = res.PendingInfo.PendingAuthenticationToken
		p.Challenge = res.PendingInfo.Challenge.ID
		return nil
	})
	if err != nil || p.Pending != "" {
		a.show(w, p, err)
		return
	}
	setCookie(w, r, id)
}

func (a *replica) verify(w http.ResponseWriter, r *http.Request) {
	id := rand.Text()
	p := page{Pending: r.PostFormValue("pending"), Challenge: r.PostFormValue("challenge")}
	err := a.withClient(id, func(mc *terrascale.ManagementClient) error {
		_, err := mc.Auth.VerifyMFA(r.Context(), terrascale.MFAVerifyRequest{
			PendingAuthenticationToken: p.Pending, ChallengeID: p.Challenge, Code: r.PostFormValue("code"),
		})
		return err
	})
	switch {
	case errors.Is(err, errNotSaved): // the code is spent, so the login begins again
		a.show(w, page{}, err)
	case err != nil:
		a.show(w, p, err)
	default:
		setCookie(w, r, id)
	}
}

func (a *replica) logout(w http.ResponseWriter, r *http.Request) {
	if cookie, noCookie := r.Cookie(cookieName); noCookie == nil {
		err := a.withClient(cookie.Value, func(mc *terrascale.ManagementClient) error { return mc.Logout(r.Context()) })
		if err != nil {
			a.show(w, page{}, err)
			return
		}
	}
	setCookie(w, r, "")
}

// newCookie returns the cookie id. If id is empty, the browser drops the cookie.
func newCookie(r *http.Request, id string) *http.Cookie {
	cookie := &http.Cookie{Name: cookieName, Value: id, Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: r.TLS != nil} //nolint:gosec // the demo has no TLS
	if id == "" {
		cookie.MaxAge = -1
	}
	return cookie
}

// setCookie sends the user home with the cookie id, or with none.
func setCookie(w http.ResponseWriter, r *http.Request, id string) {
	http.SetCookie(w, newCookie(r, id))
	http.Redirect(w, r, "/", http.StatusSeeOther)
}

func (a *replica) show(w http.ResponseWriter, p page, err error) {
	status := http.StatusOK
	_, refused := errors.AsType[*terrascale.LoginError](err)
	switch {
	case refused, errors.Is(err, terrascale.ErrUnauthorized), errors.Is(err, terrascale.ErrInvalidArgument):
		status = http.StatusUnauthorized
		p.Problem = "That was not accepted."
	case err != nil:
		log.Print(err)
		status = http.StatusServiceUnavailable
		p.Problem = "Something went wrong. Please try again."
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = a.pages.Execute(w, p) // it fails only if the user has left
}
