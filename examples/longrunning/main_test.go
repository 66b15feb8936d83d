package main

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/terrascale-go/terrascale/examples/internal/demotest"
)

func TestOutput(t *testing.T) {
	assert.Equal(t, `started the embedded server
day 1
msg="terrascale: logged in"
  the day's work is done
day 2
msg="terrascale: token refreshed"
  the day's work is done
day 3
msg="terrascale: token refreshed"
  the day's work is done
restart
day 4
msg="terrascale: session loaded from the store"
msg="terrascale: token refreshed"
  the day's work is done
day 5
msg="terrascale: token refreshed"
  the day's work is done
day 6
msg="terrascale: retrying"
msg="terrascale: logged in"
  the day's work is done
day 7
msg="terrascale: token refreshed"
  the day's work is done
`, demotest.Output(t, main))
}

func TestCleansUp(t *testing.T) { demotest.CleansUp(t, main) }
