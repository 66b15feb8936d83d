package terrascaletest

import (
	"fmt"
	"math"
	"net/http"
	"slices"
	"strconv"
	"time"
)

// Fault is something that goes wrong with a request. The zero value is nothing.
type Fault struct {
	// Applied lets the request take effect before the rest of the fault.
	// Without it, a request that gets Drop or Status, or that the client
	// abandons during Delay, changes nothing.
	Applied bool
	// Delay holds the request up, by an ordinary timer.
	Delay time.Duration
	// Drop closes the connection with no response.
	Drop bool
	// Status replaces the response. Body is its body, by default problem
	// details, and RetryAfter its header, rounded up to seconds.
	Status     int
	Body       string
	RetryAfter time.Duration
	// Truncate cuts the response's body off halfway.
	Truncate bool
	// Unprocessed is how many keys a batch get leaves unprocessed.
	Unprocessed int
}

func (f Fault) reply() reply {
	r := problem(f.Status, "injected fault")
	if f.Body != "" {
		r.body = []byte(f.Body)
	}
	r.header = http.Header{}
	if f.RetryAfter > 0 {
		r.header.Set("Retry-After", strconv.Itoa(int(math.Ceil(f.RetryAfter.Seconds()))))
	}
	return r
}

type injected struct {
	route string
	times int
	fault Fault
}

// Inject gives the next times requests for route the fault, after those
// injected earlier. A route is written as in the SDK's method comments, such as
// "DELETE /api/v1/management/apikeys/{keyId}". One that ends in [/{sk}] covers
// requests with that part and without, and they share the count. A path alone
// covers each of its methods. "" is every route. An unknown route is an error, so
// that a misspelling can't pass for a robust client.
func (s *Server) Inject(route string, times int, fault Fault) error {
	isFinalStatus := fault.Status >= 200 && fault.Status <= 599
	switch {
	case route != "" && !s.hasRoute(route):
		return fmt.Errorf("terrascaletest: no route %q", route)
	case times < 1:
		return fmt.Errorf("terrascaletest: a fault can't happen %d times", times)
	case fault.Status != 0 && !isFinalStatus:
		return fmt.Errorf("terrascaletest: %d is no final HTTP status", fault.Status)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.faults = append(s.faults, &injected{route, times, fault})
	return nil
}

// InjectFunc asks choose about each request that [Server.Inject] leaves alone.
// It may be called concurrently, and may block. nil turns it off.
func (s *Server) InjectFunc(choose func(Request) Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.faultFunc = choose
}

// Request is an entry of the request log.
type Request struct {
	// Route is the method and template, such as "POST /auth/refresh", or empty
	// if none matched.
	Route string
	// URI is the path and query as they were sent.
	URI string
	// Bearer is the token or API key.
	Bearer string `secret:"true"`
	Body   string `secret:"true"`
	Time   time.Time
	// Status is 0 for as long as there is no response.
	Status int
}

// Requests returns the log in order of arrival: all of it, or the requests for
// the given routes. They are written as for [Server.Inject], but "" selects the
// requests that matched no route. A misspelled route has no requests.
func (s *Server) Requests(routes ...string) []Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	var log []Request
	for _, r := range s.log {
		isWanted := slices.ContainsFunc(routes, func(written string) bool { return covers(written, r.Route) })
		if len(routes) == 0 || isWanted {
			log = append(log, r)
		}
	}
	return log
}

// logAndPickFault returns the call's index in the log, and its fault. A server that runs as a
// process has neither a log nor faults.
func (s *Server) logAndPickFault(c *call) (index int, fault Fault) {
	if s.hosted != nil {
		return 0, Fault{}
	}
	entry := Request{Route: c.route.name, URI: c.uri, Bearer: c.bearer, Body: string(c.body), Time: s.Now()}
	s.mu.Lock()
	index = len(s.log)
	s.log = append(s.log, entry)
	fault, found := s.takeFault(entry.Route)
	choose := s.faultFunc
	s.mu.Unlock()
	if !found && choose != nil {
		fault = choose(entry)
	}
	return index, fault
}

// takeFault uses up one turn of the earliest fault that was injected for route.
func (s *state) takeFault(route string) (fault Fault, found bool) {
	i := slices.IndexFunc(s.faults, func(f *injected) bool { return f.route == "" || covers(f.route, route) })
	if i < 0 {
		return Fault{}, false
	}
	f := s.faults[i]
	f.times--
	if f.times == 0 {
		s.faults = slices.Delete(s.faults, i, i+1)
	}
	return f.fault, true
}
