//! libFuzzer's entry to [`gsmpd_fuzz::cells`].
#![no_main]

use gsmpd_fuzz::cells::{run, seeds};

libfuzzer_sys::fuzz_target!(init: gsmpd_fuzz::sow(seeds), |input: &[u8]| run(input));
