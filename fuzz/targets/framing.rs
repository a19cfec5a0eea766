//! libFuzzer's entry to [`gsmpd_fuzz::framing`].
#![no_main]

use gsmpd_fuzz::framing::{run, seeds};

libfuzzer_sys::fuzz_target!(init: gsmpd_fuzz::sow(seeds), |input: &[u8]| run(input));
