//! CPU affinity masks of any size. nix's `CpuSet` holds 1,024 CPUs, too few for some kernels.

use nix::errno::Errno;
use nix::unistd::Pid;

use super::sys;

const BITS: usize = libc::c_ulong::BITS as usize;
/// The pid that stands for the calling thread.
pub(super) const THIS_THREAD: Pid = Pid::from_raw(0);

pub(super) fn get(thread: Pid) -> nix::Result<Vec<usize>> {
    read_with_growing_mask(|mask| sys::get_affinity(thread, mask))
}

fn read_with_growing_mask(
    fill: impl Fn(&mut [libc::c_ulong]) -> nix::Result<()>,
) -> nix::Result<Vec<usize>> {
    for cpus in (10..=20).map(|power| 1 << power) {
        let mut mask = vec![0; cpus / BITS];
        match fill(&mut mask) {
            Err(Errno::EINVAL) => {}
            filled => {
                return filled.map(|()| {
                    (0..cpus).filter(|cpu| mask[cpu / BITS] >> (cpu % BITS) & 1 == 1).collect()
                });
            }
        }
    }
    Err(Errno::EINVAL)
}

/// Fails with `EINVAL` if the thread's cpuset has none of `cpus`.
pub(super) fn set(thread: Pid, cpus: &[usize]) -> nix::Result<()> {
    let mut mask = vec![0; cpus.iter().max().map_or(1, |last| last / BITS + 1)];
    for cpu in cpus {
        mask[cpu / BITS] |= 1 << (cpu % BITS);
    }
    sys::set_affinity(thread, &mask)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_kernel_with_thousands_of_cpus_is_asked_with_a_mask_that_fits() {
        let kernel = |mask: &mut [libc::c_ulong]| {
            *mask.get_mut(4096 / BITS).ok_or(Errno::EINVAL)? = 0b110;
            Ok(())
        };
        assert_eq!(read_with_growing_mask(kernel), Ok(vec![4097, 4098]));
    }
}
