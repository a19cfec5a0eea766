//! What happens to ports: a link flaps, reloads remove a port and add it, and a stalled link
//! exhausts a pool.

use anyhow::{Context, Result, ensure};
use dpdk::Link;
use fastrand::Rng;
use gsmp::LineStatus;

use super::model::BIG_TREE;
use super::network::{FLAPPING, TRANSIENT, VLAN_PORTS, ip};
use super::rig::{Rig, eventually, pause};
use super::traffic::LENGTHS;

/// The frames for the big tree between two looks at the counters.
const FLOOD: usize = 32;

/// Takes either end of the link down until the switch has dropped frames for it, and up again.
pub async fn flap(rig: &Rig, rng: &mut Rng) -> Result<u64> {
    let end = if rng.bool() { "near" } else { "far" };
    let dropped_before = dropped(rig, FLAPPING, "line-down")?;
    for (state, status) in [("down", LineStatus::DOWN), ("up", LineStatus::UP)] {
        rig.fence(FLAPPING).await?;
        let sessions = rig.sessions.lock().await;
        ip(&format!("link set {end}{FLAPPING} {state}"))?;
        wait_for_line(rig, FLAPPING, Some(status)).await?;
        drop(sessions);
        rig.unfence(FLAPPING, status == LineStatus::UP);
        if status == LineStatus::DOWN {
            wait_for_drop(rig, FLAPPING, "line-down", dropped_before).await?;
            pause(rng, 200).await;
        }
    }
    Ok(1)
}

/// Removes the transient port by one reload, and adds it by another.
pub async fn reload(rig: &Rig, rng: &mut Rng) -> Result<u64> {
    rig.fence(TRANSIENT).await?;
    let sessions = rig.sessions.lock().await;
    let last = rig.daemon.counters()?.ports.into_iter().find(|port| port.port == TRANSIENT);
    rig.daemon.reload(&rig.network.config(rig.folder.path(), false))?;
    rig.retired.borrow_mut().extend(last);
    wait_for_line(rig, TRANSIENT, None).await?;
    forget_branches(rig, TRANSIENT);
    drop(sessions);
    rig.unfence(TRANSIENT, false);

    pause(rng, 300).await;
    let _sessions = rig.sessions.lock().await;
    rig.daemon.reload(&rig.network.config(rig.folder.path(), true))?;
    wait_for_line(rig, TRANSIENT, Some(LineStatus::UP)).await?;
    rig.unfence(TRANSIENT, true);
    Ok(2)
}

/// Leaves the VLAN ports unread, and feeds the big tree until its copies find no buffer.
pub async fn exhaust_pool(rig: &Rig, rng: &mut Rng) -> Result<u64> {
    let dropped_before = rig.counters()?.dropped("no-buffer");
    rig.traffic.borrow_mut().is_stalled = true;
    eventually(async || {
        (0..FLOOD).for_each(|_| _ = rig.traffic.borrow_mut().send(BIG_TREE, LENGTHS.start));
        ensure!(rig.counters()?.dropped("no-buffer") > dropped_before, "no pool runs dry");
        Ok(())
    })
    .await?;
    pause(rng, 200).await;
    rig.traffic.borrow_mut().is_stalled = false;
    eventually(async || rig.check_output(&rig.counters()?, VLAN_PORTS.start)).await?;
    Ok(1)
}

/// A port that is removed takes its branches with it.
fn forget_branches(rig: &Rig, port: u32) {
    let traffic = &mut *rig.traffic.borrow_mut();
    for connection in &mut traffic.connections {
        for branch in &mut connection.branches {
            if [connection.input.port, branch.output.port].contains(&port) {
                branch.gone_since.get_or_insert(traffic.next_serial);
            }
        }
    }
}

async fn wait_for_line(rig: &Rig, port: u32, expected: Option<LineStatus>) -> Result<()> {
    eventually(async || {
        let line = rig.line(port).await?;
        ensure!(line == expected, "the line of port {port} is {line:?}, not {expected:?}");
        let our_end = rig.traffic.borrow().ends[&port].wire.device().link();
        let should_be_up = expected != Some(LineStatus::DOWN);
        ensure!(matches!(our_end, Link::Up(_)) == should_be_up, "our end of it is {our_end:?}");
        Ok(())
    })
    .await
}

fn dropped(rig: &Rig, port: u32, reason: &str) -> Result<u64> {
    let counters = rig.daemon.counters()?.ports.into_iter().find(|counters| counters.port == port);
    let drops = counters.with_context(|| format!("port {port} has vanished"))?.drops;
    Ok(drops.get(reason).copied().unwrap_or(0))
}

async fn wait_for_drop(rig: &Rig, port: u32, reason: &str, before: u64) -> Result<()> {
    eventually(async || {
        ensure!(dropped(rig, port, reason)? > before, "port {port} counts no {reason} drop");
        Ok(())
    })
    .await
}
