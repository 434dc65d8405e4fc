package sec

import "testing"

// BenchmarkHandshake times both ends, with no air between them.
func BenchmarkHandshake(b *testing.B) {
	site := newSite(b)
	for _, suite := range []Suite{ECDH192, ECDH256, PSK} {
		b.Run(suite.String(), func(b *testing.B) {
			cfgA, cfgB := site.configs(suite)
			for b.Loop() {
				if a, _ := tap(cfgA, cfgB); a.err != nil {
					b.Fatal(a.err)
				}
			}
		})
	}
}

// BenchmarkChannel seals and opens the largest message.
func BenchmarkChannel(b *testing.B) {
	for _, suite := range []Suite{ECDH192, PSK} {
		b.Run(suite.String(), func(b *testing.B) {
			sender, recipient := tap(newSite(b).configs(suite))
			from, to, data := sender.session.Channel, recipient.session.Channel, make([]byte, MaxMessage)
			b.SetBytes(MaxMessage)
			for b.Loop() {
				must(to.Open(must(from.Seal(data))))
				from, to = to, from
			}
		})
	}
}
