//! Frame sizes as RFC 2544 counts them: with the check sequence.

use std::fmt;
use std::str::FromStr;

const CHECK_SEQUENCE: usize = 4;
/// The preamble and the gap between frames.
const LINE_OVERHEAD: f64 = 20.0;
/// Seven small frames, four medium ones and a large one, spread out.
const IMIX: [usize; 12] = [64, 594, 64, 64, 594, 64, 1518, 64, 594, 64, 64, 594];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Size {
    Fixed(usize),
    Imix,
}

impl Size {
    /// The lengths to send in turn. The device adds the check sequence.
    pub fn lengths(self) -> Vec<usize> {
        match self {
            Self::Fixed(size) => vec![size - CHECK_SEQUENCE],
            Self::Imix => IMIX.iter().map(|size| size - CHECK_SEQUENCE).collect(),
        }
    }

    pub fn mean(self) -> f64 {
        match self {
            Self::Fixed(size) => size as f64,
            Self::Imix => IMIX.iter().sum::<usize>() as f64 / IMIX.len() as f64,
        }
    }

    /// What a frame takes of an Ethernet line, on average.
    pub fn bits_on_the_line(self) -> f64 {
        8.0 * (self.mean() + LINE_OVERHEAD)
    }
}

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.parse() {
            Ok(size @ 64..=1518) => Ok(Self::Fixed(size)),
            _ if text.eq_ignore_ascii_case("imix") => Ok(Self::Imix),
            _ => Err("write a size from 64 to 1518, or imix"),
        }
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fixed(size) => size.fmt(f),
            Self::Imix => f.pad("IMIX"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_line_rates_are_those_of_appendix_b() {
        let at_ten_megabits = |size| (10e6 / Size::Fixed(size).bits_on_the_line()) as u32;
        assert_eq!([64, 512, 1518].map(at_ten_megabits), [14880, 2349, 812]);
    }
}
