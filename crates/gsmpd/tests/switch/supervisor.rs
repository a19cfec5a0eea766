//! What a service manager hears.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::rig::*;

#[test]
fn it_tells_of_readiness_reloads_and_its_end_and_feeds_the_watchdog_only_while_the_worker_runs() {
    isolate();
    veth(1, 1500);
    let folder = tempfile::tempdir().unwrap();
    let (socket, file) = (folder.path().join("notify"), folder.path().join("switch.toml"));
    let manager = UnixDatagram::bind(&socket).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let config = |ports: &str| format!("{ports}[dataplane]\neal-args = [\"--no-huge\"]\n");
    fs::write(&file, config(&port(1, ""))).unwrap();
    let mut command = Command::new("sh");
    command
        .args(["-c", "WATCHDOG_PID=$$ exec \"$0\" --config \"$1\""])
        .args([program("gsmpd"), file]);
    command.env("NOTIFY_SOCKET", socket).env("WATCHDOG_USEC", "400000");
    let mut daemon = Daemon::spawn(&mut command, folder);
    let hear = || {
        let mut buffer = [0; 1024];
        let length = manager.recv(&mut buffer).ok()?;
        Some(String::from_utf8_lossy(&buffer[..length]).into_owned())
    };
    let news = || std::iter::from_fn(hear).find(|it| it != "WATCHDOG=1\n").unwrap();
    assert_eq!(hear().unwrap(), "READY=1\nSTATUS=forwarding\n");
    assert_eq!(hear().unwrap(), "WATCHDOG=1\n");

    daemon.reload(&port(9, ""));
    assert!(news().starts_with("RELOADING=1\nMONOTONIC_USEC="));
    assert!(news().starts_with("READY=1\nSTATUS=forwarding, but not reloaded: "));

    let held = daemon.hold_worker(dpdk::allowed_cpus().pop().unwrap());
    let more_complaints = || {
        let complaints = || daemon.log().matches("does not run").count();
        let before = complaints();
        eventually("two complaints", || (complaints() > before + 1).then_some(()));
    };
    manager.set_nonblocking(true).unwrap();
    more_complaints();
    while hear().is_some() {}
    more_complaints();
    assert_eq!(hear(), None);
    drop(held);
    manager.set_nonblocking(false).unwrap();
    assert_eq!(hear().unwrap(), "WATCHDOG=1\n");

    assert!(daemon.stop(Signal::SIGTERM).success());
    assert_eq!(news(), "STOPPING=1\n");
}
