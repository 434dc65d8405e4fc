// Package bench tests nfcsec bench. It asserts what is reported, and never how fast.
package bench
