//! What the figures were measured on.

use std::process::Command;

/// The CPU's model, or its architecture where the system does not tell.
pub(crate) fn cpu_name() -> String {
    let name = if cfg!(target_os = "macos") {
        from_sysctl()
    } else {
        from_cpuinfo()
    };
    name.unwrap_or_else(|| std::env::consts::ARCH.to_owned())
}

fn from_cpuinfo() -> Option<String> {
    let info = std::fs::read_to_string("/proc/cpuinfo").ok()?;
    let field = |name: &str| {
        let mut fields = info.lines().filter_map(|line| line.split_once(':'));
        fields
            .find(|(key, _)| key.trim() == name)
            .map(|(_, value)| value.trim())
    };
    let name = field("model name")?;
    // Virtual machines often give only the brand, and then the numbers tell the generation.
    Some(match (field("cpu family"), field("model")) {
        (Some(family), Some(model)) => format!("{name} (family {family}, model {model})"),
        _ => name.to_owned(),
    })
}

fn from_sysctl() -> Option<String> {
    let output = Command::new("sysctl")
        .args(["-n", "machdep.cpu.brand_string"])
        .output()
        .ok()?;
    output
        .status
        .success()
        .then(|| String::from_utf8_lossy(&output.stdout).trim().to_owned())
}
