package redact

import (
	"fmt"
	"log/slog"
	"testing"

	"github.com/stretchr/testify/assert"
)

type login struct {
	User     string
	Password string `secret:"true"`
	Place    struct{ N int }
}

// formatted prints its value as a type with generated masking does.
type formatted struct{ value any }

func (v formatted) Format(f fmt.State, verb rune) { Format(f, verb, v.value) }

func TestFormat(t *testing.T) {
	ada := login{User: "ada", Password: "hunter2"}
	for _, c := range []struct {
		name, verb string
		value      any
		want       string
	}{
		{"a secret is masked", "%v", ada, "{ada [redacted] {0}}"},
		{"a plus adds names at every depth", "%+v", ada, "{User:ada Password:[redacted] Place:{N:0}}"},
		{"a sharp gives Go syntax", "%#v", ada, `redact.login{User:"ada", Password:"[redacted]", Place:struct { N int }{N:0}}`},
		{"another verb prints as v does, even with a sharp", "%#x", ada, "{ada [redacted] {0}}"},
		{"an empty secret shows that it is empty", "%+v", login{}, "{User: Password: Place:{N:0}}"},
		{"a field of one byte is followed by a space", "%v", struct{ A, B int }{1, 2}, "{1 2}"},
		{"a secret of any type is masked", "%v", struct {
			List    []string `secret:"true"`
			Pointer *int     `secret:"true"`
		}{[]string{"hunter2"}, new(0)}, "{[redacted] [redacted]}"},
		{"only the tag's value true masks", "%v", struct {
			A string `secret:"false"`
		}{"shown"}, "{shown}"},
		{"unexported fields and functions are left out", "%+v", struct {
			hidden string
			Func   func()
			N      int
		}{"hunter2", func() {}, 1}, "{N:1}"},
		{"a nil pointer is nil, and another is printed", "%v", struct{ A, B *struct{ N int } }{B: &struct{ N int }{1}}, "{<nil> &{1}}"},
	} {
		t.Run(c.name, func(t *testing.T) {
			assert.Equal(t, c.want, fmt.Sprintf(c.verb, formatted{c.value}))
		})
	}
}

func TestLogValue(t *testing.T) {
	for _, c := range []struct {
		name  string
		value any
		want  string
	}{
		{"fields become a group, with secrets masked", login{User: "ada", Password: "hunter2"}, "[User=ada Password=[redacted] Place={0}]"},
		{"nil pointers and interfaces are left out, and other zero values stay", struct {
			Pointer *login
			Any     any
			List    []int
			N       int
		}{}, "[List=[] N=0]"},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := LogValue(c.value)
			assert.Equal(t, slog.KindGroup, got.Kind())
			assert.Equal(t, c.want, got.String())
		})
	}
}
