package terrascaletest

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing/iotest"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
)

const maxRequestBytes = 4 << 20

// exchange logs a request and answers it, with the fault that is due. ok is
// false if the connection is to drop.
func (s *Server) exchange(ctx context.Context, r *http.Request) (answer reply, truncate, ok bool) {
	body, err := readBody(r)
	if err != nil {
		return reply{}, false, false
	}
	c := s.newCall(r, body)
	start := time.Now()
	index, fault := s.logAndPickFault(c)
	answer, ok = s.handleWithFault(ctx, c, fault)
	if !ok {
		return reply{}, false, false
	}
	answer.header.Set("Date", s.Now().Format(http.TimeFormat))
	if answer.body != nil {
		answer.header.Set("Content-Length", strconv.Itoa(len(answer.body)))
		answer.header.Set("Content-Type", contentType(answer.body))
	}
	if s.hosted != nil {
		s.reportToHost(c, answer.status, time.Since(start))
		return answer, false, true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.log[index].Status = answer.status
	return answer, fault.Truncate, true
}

// readBody reads and closes the body. It reads past maxRequestBytes, so that a request that
// is too large can be told from one that just fits.
func readBody(r *http.Request) ([]byte, error) {
	if r.Body == nil {
		return nil, nil
	}
	defer r.Body.Close()
	return io.ReadAll(io.LimitReader(r.Body, 2*maxRequestBytes))
}

// handleWithFault answers c, with the fault's delay and in the order that the fault asks for.
// ok is false if the connection is to drop.
func (s *Server) handleWithFault(ctx context.Context, c *call, fault Fault) (answer reply, ok bool) {
	c.unprocessed = fault.Unprocessed
	if fault.Applied {
		answer = s.handle(c)
	}
	err := backoff.Sleep(ctx, fault.Delay)
	if err != nil || fault.Drop {
		return reply{}, false
	}
	if fault.Status != 0 {
		return fault.reply(), true
	}
	if !fault.Applied {
		answer = s.handle(c)
	}
	answer.header = c.header
	return answer, true
}

func contentType(body []byte) string {
	if bytes.HasPrefix(body, []byte("<")) {
		return "text/html"
	}
	return "application/json"
}

func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request) {
	answer, truncate, ok := s.exchange(r.Context(), r)
	if !ok {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_ = conn.Close()
		}
		return
	}
	maps.Copy(w.Header(), answer.header)
	w.WriteHeader(answer.status)
	if truncate { // net/http drops a connection whose body is short of its length
		answer.body = answer.body[:len(answer.body)/2]
	}
	_, _ = w.Write(answer.body)
}

type memoryTransport struct {
	server *Server
	closed atomic.Bool
}

func (t *memoryTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	if t.closed.Load() {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Err: errors.New("the server is closed")}
	}
	answer, truncate, ok := t.server.exchange(r.Context(), r)
	if err := r.Context().Err(); err != nil {
		return nil, err
	}
	if !ok {
		return nil, &net.OpError{Op: "read", Net: "tcp", Err: errors.New("connection reset by peer")}
	}
	var body io.Reader = bytes.NewReader(answer.body)
	if truncate && len(answer.body) > 0 {
		firstHalf := answer.body[:len(answer.body)/2]
		body = io.MultiReader(bytes.NewReader(firstHalf), iotest.ErrReader(io.ErrUnexpectedEOF))
	}
	return &http.Response{
		Status: strconv.Itoa(answer.status) + " " + http.StatusText(answer.status), StatusCode: answer.status,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Header: answer.header, Body: io.NopCloser(body), ContentLength: int64(len(answer.body)), Request: r,
	}, nil
}
