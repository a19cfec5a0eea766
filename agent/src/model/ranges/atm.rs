//! An ATM port's range of VPIs, and the range of VCIs on each (RFC 3292 section 6.2.1.1).

use std::ops::RangeInclusive;

use gsmp::{AtmLabel, Failure, Label, LabelRange};

use super::Refusal;
use crate::model::keys::ATM_LABELS;

type Range = RangeInclusive<u16>;

const ALL_PATHS: Range = 0..=AtmLabel::MAX_VPI;
const DEFAULT_CHANNELS: Range = 32..=u16::MAX;

#[derive(Debug, Clone)]
pub(crate) struct AtmRanges {
    paths: Range,
    /// By VPI. None has VCI 0, which names the path.
    channels: Vec<Range>,
}

impl Default for AtmRanges {
    fn default() -> Self {
        Self { paths: ALL_PATHS, channels: vec![DEFAULT_CHANNELS; ALL_PATHS.len()] }
    }
}

/// The VPIs and the VCIs. A maximum that is lower means the minimum alone.
fn bounds(range: &LabelRange) -> Option<(Range, Range)> {
    let (Label::Atm(min), Label::Atm(max)) = (&range.min, &range.max) else { return None };
    Some((min.vpi()..=max.vpi().max(min.vpi()), min.vci()..=max.vci().max(min.vci())))
}

/// Without VCIs it is a range of paths.
fn describe(paths: &Range, channels: Option<&Range>) -> LabelRange {
    let label = |vpi: u16, vci: u16| AtmLabel::new(vpi, vci).unwrap_or_default();
    let (first, last) = channels.cloned().unwrap_or(0..=0).into_inner();
    let mut range = LabelRange::new(label(*paths.start(), first), label(*paths.end(), last));
    (range.paths, range.multipoint) = (channels.is_none(), true);
    range
}

impl AtmRanges {
    pub fn has_path(&self, label: AtmLabel) -> bool {
        self.paths.contains(&label.vpi())
    }

    pub fn has_channel(&self, label: AtmLabel) -> bool {
        self.has_path(label) && self.channels[usize::from(label.vpi())].contains(&label.vci())
    }

    pub(super) fn describe_default() -> LabelRange {
        describe(&ALL_PATHS, Some(&DEFAULT_CHANNELS))
    }

    /// The VPIs come last, since those outside their range keep their VCIs.
    pub(super) fn as_changes(&self) -> Vec<LabelRange> {
        let (mut changes, mut first) = (Vec::new(), 0);
        for run in self.channels.chunk_by(PartialEq::eq) {
            let next = first + run.len() as u16;
            changes.push(describe(&(first..=next - 1), Some(&run[0])));
            first = next;
        }
        changes.push(describe(&self.paths, None));
        changes
    }

    /// The VCIs of the Max VPI, or with the V flag or no range at all, the VPIs.
    pub(super) fn answer(&self, query: Option<&LabelRange>) -> Result<LabelRange, Failure> {
        match query.filter(|range| !range.paths).map(|range| &range.max) {
            None | Some(Label::Unused) => Ok(describe(&self.paths, None)),
            Some(&Label::Atm(max)) if self.has_path(max) => {
                Ok(describe(&(max.vpi()..=max.vpi()), Some(&self.channels[usize::from(max.vpi())])))
            }
            _ => Err(Failure::InvalidInputVpi),
        }
    }

    /// After each of `wanted` in turn.
    pub(super) fn changed(&self, wanted: &[LabelRange]) -> Result<Self, Refusal> {
        let (mut new, mut set) = (self.clone(), Vec::new());
        let suggest = |failure: Failure, at: usize, range: LabelRange| {
            let mut suggestion = wanted.to_vec();
            suggestion[at] = range;
            Err(Refusal::Suggesting(failure, suggestion))
        };
        for (at, range) in wanted.iter().enumerate() {
            let Some((paths, channels)) = bounds(range) else {
                let channels = (!range.paths).then_some(&DEFAULT_CHANNELS);
                return suggest(Failure::VpiRangeUnsupported, at, describe(&new.paths, channels));
            };
            // The port has one range of VPIs, and each of them one of VCIs.
            let clashes = |(is_of_paths, other): &(bool, Range)| {
                *is_of_paths == range.paths
                    && (range.paths || other.start() <= paths.end() && paths.start() <= other.end())
            };
            if set.iter().any(clashes) {
                return Err(Refusal::Plain(Failure::DisjointRanges));
            }
            set.push((range.paths, paths.clone()));
            if range.paths {
                new.paths = paths;
                continue;
            }
            let clamp = |vpi: &u16| *vpi.clamp(new.paths.start(), new.paths.end());
            let nearest = (
                clamp(paths.start())..=clamp(paths.end()),
                *channels.start().max(&1)..=*channels.end().max(&1),
            );
            if nearest != (paths.clone(), channels.clone()) {
                return suggest(
                    Failure::RangeUnsupported,
                    at,
                    describe(&nearest.0, Some(&nearest.1)),
                );
            }
            paths.for_each(|vpi| new.channels[usize::from(vpi)] = channels.clone());
        }
        Ok(new)
    }

    /// The VPIs that are left, above the VCIs that are left on the first VPI of `subject`.
    pub(super) fn remaining(&self, subject: Option<&LabelRange>) -> u32 {
        let vpi = *subject.and_then(bounds).map_or(self.paths.clone(), |(paths, _)| paths).start();
        let channels = usize::from(u16::MAX) - self.channels[usize::from(vpi)].len();
        ((ALL_PATHS.len() - self.paths.len()) << 16 | channels) as u32
    }

    pub(super) fn gaps(&self) -> impl Iterator<Item = RangeInclusive<u32>> {
        let gaps = ALL_PATHS.zip(&self.channels).flat_map(|(vpi, channels)| {
            let path = ATM_LABELS + (u32::from(vpi) << 16);
            let (first, last) = (u32::from(*channels.start()), u32::from(*channels.end()));
            let gaps = if self.paths.contains(&vpi) {
                [(1, first - 1), (last + 1, 0xffff)]
            } else {
                [(0, 0), (1, 0xffff)]
            };
            gaps.map(|(start, end)| path + start..=path + end)
        });
        gaps.filter(|gap| !gap.is_empty())
    }
}
