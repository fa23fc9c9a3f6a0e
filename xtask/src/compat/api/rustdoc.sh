#!/bin/sh
# rustdoc, with its unstable JSON output unlocked. Build scripts watch this variable, so setting it
# for all of Cargo would compile every dependency again.
RUSTC_BOOTSTRAP=1 exec rustdoc "$@"
