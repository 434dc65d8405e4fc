package kernel

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// sapTable counts the users of named SAPs as Linux 6.1 does.
type sapTable struct {
	taken [namedSAPs]bool
	users [namedSAPs]int
}

func (s *sapTable) put(i int) {
	if s.users[i]--; s.users[i] == 0 {
		s.taken[i] = false
	}
}

// tap drops a link with a connection open to each of some services, and reports
// whether all of them found a SAP.
func (s *sapTable) tap(k *sapKeeper, services int, looksUp bool) bool {
	var handedOut sapSet
	var doubts []doubt
	for range services {
		i := slices.Index(s.taken[:], false)
		if i < 0 {
			return false
		}
		s.taken[i] = true
		s.users[i]++
		if looksUp {
			s.users[i]++
		}
		handedOut.add(uint8(firstNamedSAP + i))
		doubts = append(doubts, doubt{uint8(firstNamedSAP + i), func(owner bool) {
			if owner {
				s.put(i)
			}
		}})
	}
	for _, d := range doubts {
		s.put(int(d.sap - firstNamedSAP))
	}
	k.settle(handedOut, doubts)
	return true
}

func TestSAPsLast(t *testing.T) {
	for _, c := range []struct {
		services int
		lookUps  float64 // the share of diallers that use service discovery first
	}{{1, 0}, {1, 0.1}, {1, 0.5}, {1, 0.9}, {1, 1}, {4, 0}, {4, 1}, {16, 0}} {
		random := rand.New(rand.NewPCG(1, 2))
		var table sapTable
		var keeper sapKeeper
		for i := range 100_000 {
			if !table.tap(&keeper, 1+random.IntN(c.services), random.Float64() < c.lookUps) {
				t.Errorf("%+v: tap %d is refused", c, i+1)
				break
			}
		}
	}
}
