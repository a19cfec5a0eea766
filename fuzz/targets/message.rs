//! libFuzzer's entry to [`gsmpd_fuzz::message`].
#![no_main]

use gsmpd_fuzz::message::{run, seeds};

libfuzzer_sys::fuzz_target!(init: gsmpd_fuzz::sow(seeds), |input: &[u8]| run(input));
