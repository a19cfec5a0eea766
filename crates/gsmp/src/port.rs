//! Ports, and the ends of connections.

use std::fmt;
use std::str::FromStr;

use bytes::BufMut;

use crate::wire::{Decoded, Reader};
use crate::{Label, ParseError};

/// The number that a switch gives a port.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PortNumber(pub u32);

/// A Port Session Number. It changes whenever a port returns to service, so a request that quotes
/// the current one shows that its controller has missed no outage.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct SessionNumber(pub u32);

/// A label on a port: where a connection enters, or a branch leaves. As text, `PORT:LABEL`.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Endpoint {
    /// The port.
    pub port: PortNumber,
    /// The label.
    pub label: Label,
}

impl Endpoint {
    /// The endpoint of `label` on `port`.
    pub fn new(port: PortNumber, label: impl Into<Label>) -> Self {
        Self { port, label: label.into() }
    }

    /// A port followed at once by its label.
    pub(crate) fn get(reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self::new(PortNumber(reader.u32()?), Label::get(reader)?))
    }

    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        out.put_u32(self.port.0);
        self.label.put(0, out);
    }
}

debug_as_text!(PortNumber, SessionNumber, Endpoint);

impl fmt::Display for SessionNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for PortNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for PortNumber {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        text.trim().parse().map(Self).map_err(|_| ParseError::new(text, "a port number"))
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.port, self.label)
    }
}

impl FromStr for Endpoint {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let (port, label) = text
            .split_once(':')
            .ok_or_else(|| ParseError::new(text, "PORT:LABEL, such as 1:100"))?;
        Ok(Self { port: port.parse()?, label: label.parse()? })
    }
}
