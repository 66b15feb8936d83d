package keyplan

import "time"

const (
	// A Date header is cut to whole seconds, and takes a moment to arrive.
	datePrecision = 2 * time.Second
	// A Date that is further off comes from a cache, or from a fake that keeps its own time.
	maxSkew = time.Hour
	// assumedSkew is allowed for when the server's time is unknown.
	assumedSkew = 25 * time.Minute
)

// Clock is the time at which a call began, by the server's clock if that is known.
type Clock struct {
	Now         time.Time
	earliest    time.Time     // the earlier of Now and the client's own time, since a Date may be a gateway's
	uncertainty time.Duration // how far Now may be ahead of the server's clock
}

// NewClock corrects began by a response's date, which may be zero. began and
// received, the time when that response came, are by the client's clock.
func NewClock(began, received, date time.Time) Clock {
	skew := date.Sub(received)
	switch {
	case date.IsZero(), skew.Abs() > maxSkew:
		return Clock{Now: began, earliest: began, uncertainty: assumedSkew}
	case skew.Abs() <= datePrecision:
		return Clock{Now: began, earliest: began}
	}
	return Clock{Now: began.Add(skew), earliest: began.Add(min(skew, 0))}
}
