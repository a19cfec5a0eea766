//! libFuzzer's entry to [`gsmpd_fuzz::connection_file`].
#![no_main]

use gsmpd_fuzz::connection_file::{run, seeds};

libfuzzer_sys::fuzz_target!(init: gsmpd_fuzz::sow(seeds), |input: &[u8]| run(input));
