//! The binary search for the highest rate that passes (RFC 2544 section 26.1).

/// In frames a second. A switch that fails below this has no throughput to speak of.
pub const LOWEST_RATE: f64 = 100.0;

/// What keeps a rate from being higher.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Limit {
    /// Frames did not arrive.
    Loss,
    /// Frames arrived changed, or twice.
    Damage,
    /// The device would not take the frames on time.
    PushBack,
    /// The generator did not make them on time.
    GeneratorSending,
    /// Frames were lost while the generator's own receive ring was full.
    GeneratorReceiving,
    /// The line carries no more.
    LineRate,
}

impl Limit {
    pub fn name(self) -> &'static str {
        match self {
            Self::Loss => "loss",
            Self::Damage => "damage",
            Self::PushBack => "push-back",
            Self::GeneratorSending => "generator-tx",
            Self::GeneratorReceiving => "generator-rx",
            Self::LineRate => "line-rate",
        }
    }

    pub fn meaning(self) -> &'static str {
        match self {
            Self::Loss => "above this rate, frames were lost",
            Self::Damage => "frames arrived with wrong labels or bytes, or twice",
            Self::PushBack => "above this rate, the switch or the link did not take frames on time",
            Self::GeneratorSending => "the generator could offer no more; the switch may be faster",
            Self::GeneratorReceiving => {
                "the generator's receive ring overflowed; the switch may be faster"
            }
            Self::LineRate => "the line was full, and nothing was lost",
        }
    }

    pub fn is_generator(self) -> bool {
        matches!(self, Self::GeneratorSending | Self::GeneratorReceiving)
    }
}

#[derive(Debug, PartialEq)]
pub struct Found {
    /// The highest rate that passed, if any did.
    pub rate: Option<f64>,
    /// Why the lowest rate that failed did so.
    pub limit: Limit,
}

/// Searches down from `ceiling` until a rate that passed is within `resolution`, a fraction, of one
/// that failed. `trial` says why a rate fails, or `None` if it passes.
pub async fn search(
    ceiling: f64,
    resolution: f64,
    mut trial: impl AsyncFnMut(f64) -> Option<Limit>,
) -> Found {
    let Some(mut limit) = trial(ceiling).await else {
        return Found { rate: Some(ceiling), limit: Limit::LineRate };
    };
    let (mut passed, mut failed) = (0.0, ceiling);
    while failed - passed > resolution * failed && failed > LOWEST_RATE {
        let rate = f64::midpoint(passed, failed);
        match trial(rate).await {
            None => passed = rate,
            Some(reason) => (failed, limit) = (rate, reason),
        }
    }
    Found { rate: (passed > 0.0).then_some(passed), limit }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEN_GIGABITS: f64 = 14_880_952.0;

    /// A switch that loses frames above one rate, behind a generator that gives up above another.
    async fn simulate(switch: f64, generator: f64, resolution: f64) -> Found {
        search(TEN_GIGABITS, resolution, async |rate| {
            let too_slow = (rate > generator).then_some(Limit::GeneratorSending);
            too_slow.or((rate > switch).then_some(Limit::Loss))
        })
        .await
    }

    #[tokio::test]
    async fn the_rate_is_below_the_switchs_limit_and_within_the_resolution() {
        for limit in [250.0, 31_337.0, 7_440_476.0, 14_880_000.0] {
            for resolution in [0.1, 0.01, 0.0001] {
                let found = simulate(limit, f64::INFINITY, resolution).await;
                let allowed = limit * (1.0 - resolution)..=limit;
                assert!(allowed.contains(&found.rate.unwrap()), "{found:?} for {limit}");
                assert_eq!(found.limit, Limit::Loss);
            }
        }
    }

    #[tokio::test]
    async fn the_slower_of_switch_and_generator_is_named() {
        assert_eq!(simulate(2e6, 3e6, 0.01).await.limit, Limit::Loss);
        assert_eq!(simulate(3e6, 2e6, 0.01).await.limit, Limit::GeneratorSending);
    }

    #[tokio::test]
    async fn a_switch_that_keeps_up_is_limited_by_the_line() {
        let found = simulate(2e7, 2e7, 0.01).await;
        assert_eq!(found, Found { rate: Some(TEN_GIGABITS), limit: Limit::LineRate });
    }

    #[tokio::test]
    async fn a_switch_that_forwards_nothing_has_no_rate() {
        assert_eq!(simulate(0.0, 2e7, 0.01).await, Found { rate: None, limit: Limit::Loss });
    }
}
