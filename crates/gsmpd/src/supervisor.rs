//! What a service manager hears of the daemon. Without `NOTIFY_SOCKET`, nothing is sent.

use std::time::Duration;

use sd_notify::NotifyState;

use crate::inventory::Inventory;

fn tell(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(false, states) {
        tracing::warn!("cannot notify the service manager: {error}");
    }
}

pub fn ready(status: &str) {
    tell(&[NotifyState::Ready, NotifyState::Status(&status.replace('\n', " "))]);
}

pub fn reloading() {
    let now = NotifyState::monotonic_usec_now();
    tell(&Vec::from_iter([NotifyState::Reloading].into_iter().chain(now)));
}

pub fn stopping() {
    tell(&[NotifyState::Stopping]);
}

/// Feeds the watchdog, if there is one, for as long as this thread runs and every worker goes round.
pub async fn feed_watchdog(inventory: Inventory) {
    let mut microseconds = 0;
    if !sd_notify::watchdog_enabled(false, &mut microseconds) {
        return;
    }
    let mut before = inventory.loads();
    loop {
        tokio::time::sleep(Duration::from_micros(microseconds) / 4).await;
        let after = inventory.loads();
        match before.iter().zip(&after).find(|(before, after)| before.rounds == after.rounds) {
            Some((stuck, _)) => tracing::error!("the worker on CPU {} does not run", stuck.cpu),
            None => tell(&[NotifyState::Watchdog]),
        }
        before = after;
    }
}
