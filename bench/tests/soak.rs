//! A short `gsmp-bench soak`. The command makes the checks; these are of its report.

use std::process::Command;

use serde_json::Value;

#[test]
fn after_every_kind_of_abuse_every_frame_is_accounted_for() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_gsmp-bench"));
    let output =
        command.args(["soak", "--seconds", "6", "--seed", "1", "--json"]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let count = |value: &Value| value.as_u64().unwrap_or_else(|| panic!("{report:#}"));

    for abuse in [
        "branch_changes",
        "link_flaps",
        "reloads",
        "killed_controllers",
        "cut_messages",
        "exhausted_pools",
    ] {
        assert!(count(&report["abuse"][abuse]) >= 4, "{abuse} in {report:#}");
    }
    let frames = &report["frames"];
    for reason in ["no-buffer", "line-down", "invalid-label"] {
        assert!(count(&frames["dropped"][reason]) > 0, "{reason} in {report:#}");
    }
    let dropped: u64 = frames["dropped"].as_object().unwrap().values().map(count).sum();
    assert_eq!(
        count(&frames["sent"]) + count(&frames["copies"]),
        count(&frames["received"]) + dropped
    );
    assert!(count(&report["branches"]) > count(&report["connections"]));
}
