//! Which CPUs are slow, and which share a core, as sysfs tells.

use std::path::Path;

/// A CPU is slow if it has less than this fraction of the fastest one's speed. Cores of one kind
/// differ by a few percent.
const SLOW: f64 = 0.85;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct CpuInfo {
    pub id: usize,
    /// It is an efficiency core of a hybrid processor.
    pub is_slow: bool,
    /// The other hardware threads of its core.
    pub siblings: Vec<usize>,
}

/// Describes `cpus`. `devices` is /sys/devices.
pub(super) fn describe(cpus: &[usize], devices: &Path) -> Vec<CpuInfo> {
    let read = |path: String| std::fs::read_to_string(devices.join(path)).unwrap_or_default();
    let of_cpu = |cpu: usize, file: &str| read(format!("system/cpu/cpu{cpu}/{file}"));
    let mut slow = cpu_list(&read("cpu_atom/cpus".to_owned()));
    for file in ["cpu_capacity", "cpufreq/cpuinfo_max_freq"] {
        let speeds: Option<Vec<f64>> =
            cpus.iter().map(|&cpu| of_cpu(cpu, file).trim().parse().ok()).collect();
        let speeds = speeds.unwrap_or_default();
        let fastest = speeds.iter().copied().fold(0.0, f64::max);
        if slow.is_empty() {
            slow.extend(
                cpus.iter().zip(speeds).filter(|(_, speed)| *speed < SLOW * fastest).map(|it| it.0),
            );
        }
    }
    let describe = |&id: &usize| {
        let mut siblings = cpu_list(&of_cpu(id, "topology/thread_siblings_list"));
        siblings.retain(|&sibling| sibling != id);
        CpuInfo { id, is_slow: slow.contains(&id), siblings }
    };
    cpus.iter().map(describe).collect()
}

/// Parses a list such as `0,2-3`.
fn cpu_list(text: &str) -> Vec<usize> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.parse::<usize>().ok()?..=last.parse().ok()?)
    };
    text.trim().split(',').filter_map(range).flatten().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn described(files: &[(&str, &str)]) -> Vec<CpuInfo> {
        let devices = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = devices.path().join(name.replace('@', "system/cpu/cpu"));
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, format!("{text}\n")).unwrap();
        }
        describe(&[0, 1], devices.path())
    }

    #[test]
    fn a_slow_core_is_told_by_its_kind_its_capacity_or_its_frequency() {
        let slow = |files: &[(&str, &str)]| {
            described(files).iter().map(|cpu| cpu.is_slow).collect::<Vec<_>>()
        };
        assert_eq!(slow(&[]), [false, false]);
        assert_eq!(slow(&[("cpu_atom/cpus", "1-3")]), [false, true]);
        assert_eq!(slow(&[("@0/cpu_capacity", "400"), ("@1/cpu_capacity", "1024")]), [true, false]);
        let frequencies = |second| {
            [("@0/cpufreq/cpuinfo_max_freq", "4800"), ("@1/cpufreq/cpuinfo_max_freq", second)]
        };
        assert!(described(&frequencies("2500"))[1].is_slow);
        assert!(!described(&frequencies("4600"))[1].is_slow);
    }

    #[test]
    fn siblings_are_the_other_threads_of_a_core() {
        assert_eq!(described(&[("@1/topology/thread_siblings_list", "1,8-9")])[1].siblings, [8, 9]);
    }
}
