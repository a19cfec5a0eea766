//! Each GSMP message on a line, for `--verbose`.

use std::fmt::Debug;
use std::io::Write;

use gsmp::adjacency::AdjacencyMessage;
use gsmp::segment::Reassembler;
use gsmp::{
    DecodeError, Event, EventKind, Failure, Message, MessageType, Outcome, Request, Response,
    Version, Warning,
};
use gsmp_client::Direction;

/// An observer for a link, which prints to standard error.
pub fn printer() -> impl FnMut(Direction, &[u8]) + Send + Sync {
    let (mut sent, mut received) = (Reassembler::default(), Reassembler::default());
    move |direction, bytes| {
        let (arrow, segments) = match direction {
            Direction::Sent => ('>', &mut sent),
            Direction::Received => ('<', &mut received),
        };
        let line = describe(bytes, segments).unwrap_or_else(|error| {
            format!(
                "{error}: {}",
                bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>()
            )
        });
        let _ = std::io::stderr().write_all(format!("{arrow} {line}\n").as_bytes());
    }
}

fn describe(bytes: &[u8], segments: &mut Reassembler) -> Result<String, DecodeError> {
    if MessageType::of(bytes) == Some(MessageType::ADJACENCY) {
        let message = AdjacencyMessage::decode(bytes)?;
        return Ok(format!("{} Adjacency {} {}", message.version, message.code, fields(message)));
    }
    let part = Message::parse(bytes)?;
    let header = part.header();
    let mut line = match EventKind::of(header.kind) {
        Some(kind) => format!("{} Event {kind}", header.version),
        None => {
            format!("{} {} #{} {}", header.version, header.kind, header.transaction, header.result)
        }
    };
    if header.version != Version::V2 {
        line += &format!(" partition={}", header.partition);
    }
    let Some(message) = segments.push(part).unwrap_or(Some(part)) else {
        return Ok(line + " (a segment)");
    };
    if header.result == Outcome::SUCCESS && header.code != 0 && EventKind::of(header.kind).is_none()
    {
        line += &format!(" warning={} ({})", header.code, Warning(header.code));
    }
    let body = match header.result {
        _ if EventKind::of(header.kind).is_some() => fields(Event::decode(&message)?),
        Outcome::FAILURE => {
            format!("code={} ({})", header.code, Failure::from_code(header.version, header.code))
        }
        Outcome::SUCCESS | Outcome::MORE => fields(Response::decode(&message)?),
        _ => fields(Request::decode(&message)?),
    };
    Ok(format!("{line} {body}").trim_end().into())
}

/// A value's debug form without the names of its types in front, which only repeat the header's.
fn fields(value: impl Debug) -> String {
    let text = format!("{value:?}");
    let mut rest = text.as_str();
    loop {
        rest = rest.trim_start_matches(|c: char| c.is_ascii_alphabetic());
        match rest.strip_prefix('(').and_then(|inner| inner.strip_suffix(')')) {
            Some(inner) => rest = inner,
            None => return rest.trim_start().into(),
        }
    }
}
