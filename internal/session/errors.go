package session

import (
	"errors"
	"fmt"

	"github.com/terrascale-go/terrascale/internal/operr"
)

// The root package exports these, and documents them.
var (
	ErrNotLoggedIn = errors.New("not logged in")
	ErrExpired     = errors.New("session expired")
	ErrMismatch    = errors.New("session mismatch")
)

// ErrNewerFormat is a store's refusal to touch what a later release wrote.
var ErrNewerFormat = errors.New("written by a newer release of this SDK")

// ErrDamaged is a stored record from which no session can be read.
var ErrDamaged = errors.New("log in again or delete it")

// ErrLostOrganization is an automatic login that can't enter the session's organization.
var ErrLostOrganization = errors.New("to go on in another, use SwitchOrganization or WithOrganization")

// ErrUnavailable is a store that can't be reached for now.
var ErrUnavailable = errors.New("the server is unavailable")

// ErrAccessRefused is a store that stays unavailable until somebody corrects its credentials.
var ErrAccessRefused = errors.New("the server refused access")

var (
	errEmptyStore     = fmt.Errorf("%w: the token store is empty", ErrNotLoggedIn)
	errRemoved        = fmt.Errorf("%w: the session was removed from the token store", ErrNotLoggedIn)
	errLoginLost      = errors.New("the session is not saved: another client logged out before this login reached the store")
	errNoRefreshToken = fmt.Errorf("%w: the session has no refresh token", ErrExpired)
	errStaticRefused  = fmt.Errorf("%w: the server refused the token given to SetAccessToken", ErrExpired)
	errStaticRefresh  = fmt.Errorf("%w: a token given to SetAccessToken has no refresh token", operr.ErrInvalidArgument)
	errSuperseded     = fmt.Errorf("%w: a later login, switch or logout came first", ErrMismatch)
)

// Ended reports whether err means that the session is lost, rather than a transient fault.
func Ended(err error) bool {
	return errors.Is(err, ErrNotLoggedIn) || errors.Is(err, ErrExpired) || errors.Is(err, ErrMismatch)
}
