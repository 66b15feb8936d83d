package transport

import (
	"encoding/json"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// longestDelay keeps an absurd Retry-After from overflowing.
const longestDelay = 365 * 24 * time.Hour

// retryAfter is the delay that a response asks for, or 0.
func retryAfter(header http.Header, body []byte, now time.Time) time.Duration {
	value := strings.TrimSpace(header.Get("Retry-After"))
	if at, err := http.ParseTime(value); err == nil {
		// The server's date is compared with the server's clock where possible.
		if sent, err := http.ParseTime(header.Get("Date")); err == nil {
			now = sent
		}
		return min(max(at.Sub(now), 0), longestDelay)
	}
	seconds, err := strconv.ParseFloat(value, 64)
	if err != nil {
		var problem struct {
			RetryAfter float64 `json:"retryAfter"`
		}
		_ = json.Unmarshal(body, &problem) // A body of any other shape asks for no delay.
		seconds = problem.RetryAfter
	}
	if math.IsNaN(seconds) || seconds <= 0 {
		return 0
	}
	return time.Duration(min(seconds, longestDelay.Seconds()) * float64(time.Second))
}
