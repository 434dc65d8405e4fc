// Package sim tests whole stacks on a fake clock.
//
// # A bad field
//
// Two stacks meet across a field in memory. Seeds take each suite, carrier and assignment of
// roles in turn. A seed also chooses the frames' loss, damage, repeats and delays (up to 35%, and
// an outage of up to 1.5 s), the sizes and the rate, what the apps do, how often the target resets as
// it wavers in, and when the peer is removed. The peer then comes back to a good field.
// Every run must show all of this:
//
//   - What arrives is the start of what was sent, whole and in order. All that counts as
//     acknowledged has arrived, and an end in good order leaves nothing in doubt.
//   - An eavesdropper, who also hears lost frames, sees no nonce, binding or block of key stream
//     twice, and sees the SNs rise by one.
//   - Each arrival has one departure and at most one outcome, and each channel one end, within
//     1.05 s of the removal.
//   - An honest peer is never refused or blamed, though a harsh field may time it out.
//   - The next tap works, and no goroutine or open reader is left.
//
// The flag -seed N replays one seed, and -first and -seeds choose a range. A seed fixes neither the
// keys nor the order of goroutines within one instant, so a replay may need -count. A crash or a
// hang has the seed in its goroutines' labels.
//
// # A hostile peer
//
// One stack meets a scripted peer that runs the carrier properly and keeps to no rule above it.
// The stack's answers are checked octet for octet, and an honest peer must then get its channel.
//
// # An insider in the middle
//
// The substitution of certificates in docs/design/security.md#bound-titles must work where the
// titles are not bound, and fail where they are, or where a mark is stripped or added.
package sim
