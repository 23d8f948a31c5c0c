#!/bin/sh
# rustdoc with its unstable JSON output. Setting the variable for all of cargo instead would make
# several dependencies build again.
RUSTC_BOOTSTRAP=1 exec rustdoc -Z unstable-options --output-format json "$@"
