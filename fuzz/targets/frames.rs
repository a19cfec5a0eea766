//! libFuzzer's entry to [`gsmpd_fuzz::frames`].
#![no_main]

use gsmpd_fuzz::frames::{run, seeds};

libfuzzer_sys::fuzz_target!(init: gsmpd_fuzz::sow(seeds), |input: &[u8]| run(input));
