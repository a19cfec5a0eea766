//! Messages that delete connections, branches and reservations (RFC 3292 sections 4.3 to 4.7, and 5).

use bytes::BufMut;

use super::{AddBranch, unlabelled};
use crate::wire::{Decoded, Reader, patch_length};
use crate::{DecodeError, Endpoint, Failure, Label, PortNumber, SessionNumber, Version};

/// Deletes a connection with all its branches.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeleteTree {
    /// The session number of the input port.
    pub session: SessionNumber,
    /// Where the connection enters.
    pub input: Endpoint,
}

impl DeleteTree {
    /// Deletes the connection that enters at `input`.
    pub fn new(session: SessionNumber, input: Endpoint) -> Self {
        Self { session, input }
    }

    pub(crate) fn get(reader: &mut Reader<'_>) -> Decoded<Self> {
        let fields = AddBranch::get_words(reader)?;
        let input = Endpoint::new(fields.input.port, Label::get(reader)?);
        Label::get_ignored(reader).map(|_| Self::new(fields.session, input))
    }

    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        AddBranch::new(self.session, self.input.clone(), Endpoint::default()).put_deletion(out);
    }
}

/// Deletes all connections that enter at a port, or all branches that leave by it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeleteAll {
    /// The port's session number.
    pub session: SessionNumber,
    /// The port.
    pub port: PortNumber,
}

impl DeleteAll {
    /// For `port`.
    pub fn new(session: SessionNumber, port: PortNumber) -> Self {
        Self { session, port }
    }

    /// Reads the input port's request and the output port's, of which the message type picks one.
    pub(crate) fn get_both(reader: &mut Reader<'_>) -> Decoded<(Self, Self)> {
        let fields = AddBranch::get_words(reader)?;
        // Two labels that are not used, of at least a type and a length each.
        reader.bytes(8)?;
        let session = fields.session;
        Ok((Self::new(session, fields.input.port), Self::new(session, fields.output.port)))
    }

    pub(crate) fn put_input(&self, out: &mut Vec<u8>) {
        AddBranch::new(self.session, unlabelled(self.port), Endpoint::default()).put_deletion(out);
    }

    pub(crate) fn put_output(&self, out: &mut Vec<u8>) {
        AddBranch::new(self.session, Endpoint::default(), unlabelled(self.port)).put_deletion(out);
    }
}

/// Deletes a reservation.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeleteReservation {
    /// The message has this field, though it names no port.
    pub session: SessionNumber,
    /// The Reservation ID.
    pub reservation: u32,
}

impl DeleteReservation {
    /// For the reservation with this ID.
    pub fn new(reservation: u32) -> Self {
        Self { session: SessionNumber(0), reservation }
    }

    pub(crate) fn get(reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self { session: SessionNumber(reader.u32()?), reservation: reader.u32()? })
    }

    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        out.put_u32(self.session.0);
        out.put_u32(self.reservation);
    }
}

/// A Delete Branch Element: one branch to delete.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct BranchDeletion {
    /// The session number of the input port.
    pub session: SessionNumber,
    /// Where the connection enters.
    pub input: Endpoint,
    /// Where the branch leaves.
    pub output: Endpoint,
    /// In a failure response, why this branch was not deleted.
    pub failure: Option<Failure>,
}

impl BranchDeletion {
    /// Deletes the branch from `input` to `output`.
    pub fn new(session: SessionNumber, input: Endpoint, output: Endpoint) -> Self {
        Self { session, input, output, failure: None }
    }

    /// Writes the outcomes of `elements` into `payload`, the copy of the request that they were
    /// decoded from. A failure whose code exceeds four bits is written as a missing branch.
    pub fn record_failures(elements: &[Self], version: Version, payload: &mut [u8]) {
        if version == Version::V2 {
            return crate::v2::request::record_failures(elements, payload);
        }
        let mut at = 4;
        for element in elements {
            let mut reader = Reader(payload.get(at..).unwrap_or_default());
            if Self::get(&mut reader).is_err() {
                return;
            }
            let next = payload.len() - reader.0.len();
            payload[at] = payload[at] & 0x0f | element.error_bits(Version::V3) << 4;
            at = next;
        }
    }

    pub(crate) fn error_bits(&self, version: Version) -> u8 {
        let code = self.failure.map_or(0, |failure| failure.code(version));
        if code < 16 { code } else { Failure::NoSuchBranch.code(version) }
    }

    pub(crate) fn get_all(reader: &mut Reader<'_>) -> Decoded<Vec<Self>> {
        let count = reader.u32()? & 0xffff;
        reader.repeat(count as usize, Self::get)
    }

    fn get(reader: &mut Reader<'_>) -> Decoded<Self> {
        let available = reader.0.len();
        let (error, length) = (reader.u16()? >> 12, usize::from(reader.u16()?));
        let session = SessionNumber(reader.u32()?);
        let (input, output) = (PortNumber(reader.u32()?), PortNumber(reader.u32()?));
        let input = Endpoint::new(input, Label::get(reader)?);
        let output = Endpoint::new(output, Label::get(reader)?);
        // The RFC never says whether Element Length counts its own word, so either is accepted.
        let used = available - reader.0.len();
        if length + 4 != used {
            reader
                .bytes(length.checked_sub(used).ok_or(DecodeError::Invalid("element length"))?)?;
        }
        let failure = (error != 0).then(|| Failure::from_code(Version::V3, error as u8));
        Ok(Self { session, input, output, failure })
    }

    pub(crate) fn put_all(elements: &[Self], out: &mut Vec<u8>) {
        out.put_u32(elements.len() as u32);
        for element in elements {
            let start = out.len();
            out.put_u32(u32::from(element.error_bits(Version::V3)) << 28);
            out.put_u32(element.session.0);
            out.put_u32(element.input.port.0);
            out.put_u32(element.output.port.0);
            element.input.label.put(0, out);
            element.output.label.put(0, out);
            patch_length(out, start + 2, start);
        }
    }
}
