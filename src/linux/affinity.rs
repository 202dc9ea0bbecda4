//! Sets of CPUs of any size. nix's holds 1,024, which a kernel built for more refuses.

use nix::errno::Errno;
use nix::unistd::Pid;

use super::sys;

const BITS: usize = libc::c_ulong::BITS as usize;
/// For the calling thread.
pub(super) const OWN: Pid = Pid::from_raw(0);

pub(super) fn get(thread: Pid) -> nix::Result<Vec<usize>> {
    grown_until_it_fits(|mask| sys::get_affinity(thread, mask))
}

fn grown_until_it_fits(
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

/// Fails with `EINVAL` if the thread's cpuset has none of them.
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
        assert_eq!(grown_until_it_fits(kernel), Ok(vec![4097, 4098]));
    }
}
