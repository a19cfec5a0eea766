//! The findings, for people and as JSON.

use std::fmt;

use serde_json::{Value, json};

use super::finding::{Finding, Severity};

/// Each check's name, and what it found.
pub struct Report(pub Vec<(&'static str, Vec<Finding>)>);

impl Report {
    fn findings(&self) -> impl Iterator<Item = (&str, &Finding)> {
        self.0.iter().flat_map(|(check, found)| found.iter().map(|finding| (*check, finding)))
    }

    fn count(&self, severity: Severity) -> usize {
        self.findings().filter(|(_, finding)| finding.severity == severity).count()
    }

    pub fn has_problems(&self) -> bool {
        self.count(Severity::Problem) > 0
    }

    pub fn to_json(&self) -> Value {
        let describe = |(check, finding): (&str, &Finding)| {
            json!({
                "check": check,
                "severity": finding.severity.name(),
                "text": finding.text,
                "command": finding.command,
                "by_hand": finding.by_hand,
            })
        };
        let findings: Vec<Value> = self.findings().map(describe).collect();
        json!({ "ok": !self.has_problems(), "findings": findings })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (check, findings) in &self.0 {
            if findings.is_empty() {
                writeln!(f, "ok       {check}")?;
            }
            for finding in findings {
                writeln!(f, "{:8} {check}: {}", finding.severity.name(), finding.text)?;
                if let Some(command) = &finding.command {
                    writeln!(f, "         as root: {command}")?;
                }
                if let Some(step) = &finding.by_hand {
                    writeln!(f, "         by hand: {step}")?;
                }
            }
        }
        let (problems, advice) = (self.count(Severity::Problem), self.count(Severity::Advice));
        writeln!(f, "Problems: {problems}, advice: {advice}.")
    }
}
