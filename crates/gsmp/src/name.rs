//! The 48-bit names of switches and controllers.

use std::fmt;
use std::str::FromStr;

use crate::ParseError;

/// A 48-bit name, normally an Ethernet address.
///
/// It parses from any usual spelling: `02:00:00:00:01:0a`, `2-0-0-0-1-A`, `0200.0000.010a` or
/// twelve bare digits.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Name(pub [u8; 6]);

debug_as_text!(Name);

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}

impl FromStr for Name {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let groups: Vec<&str> = text.trim().split([':', '-', '.', ' ']).collect();
        let width = 12 / groups.len();
        let whole = |group: &&str| group.len() == width || (width == 2 && group.len() == 1);
        let digits: String = groups.iter().map(|group| format!("{group:0>width$}")).collect();
        let plausible = matches!(groups.len(), 1 | 2 | 3 | 6)
            && groups.iter().all(whole)
            && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        match u64::from_str_radix(&digits, 16).map(u64::to_be_bytes) {
            Ok([_, _, bytes @ ..]) if plausible => Ok(Self(bytes)),
            _ => Err(ParseError::new(text, "an address such as 02:00:00:00:01:02")),
        }
    }
}
