"""System calls by purpose. seccomp.py turns these groups into a filter.

libseccomp skips a name that an architecture lacks, so a group holds every spelling of its calls: the 64-bit
offset, 32-bit id and time64 forms stand beside the plain ones.
"""

from __future__ import annotations


def _calls(names: str) -> frozenset[str]:
    return frozenset(names.split())


# Allowed in every container.
ESSENTIAL = {
    "opening files": _calls("open openat openat2 creat close close_range dup dup2 dup3 fcntl fcntl64 flock ioctl"),
    "reading and writing": _calls("""
        read readv pread64 preadv preadv2 write writev pwrite64 pwritev pwritev2 lseek _llseek
        sendfile sendfile64 copy_file_range splice tee pipe pipe2
    """),
    "file size and caching": _calls("""
        truncate truncate64 ftruncate ftruncate64 fallocate fadvise64 fadvise64_64 readahead cachestat
        sync syncfs fsync fdatasync sync_file_range
    """),
    "file status": _calls("""
        stat stat64 lstat lstat64 fstat fstat64 fstatat64 newfstatat statx access faccessat faccessat2
        statfs statfs64 fstatfs fstatfs64 statmount listmount file_getattr
    """),
    "file attributes": _calls("""
        umask chmod fchmod fchmodat fchmodat2 chown chown32 lchown lchown32 fchown fchown32 fchownat
        utime utimes futimesat utimensat utimensat_time64 file_setattr
    """),
    "extended attributes": _calls("""
        getxattr lgetxattr fgetxattr getxattrat setxattr lsetxattr fsetxattr setxattrat
        listxattr llistxattr flistxattr listxattrat removexattr lremovexattr fremovexattr removexattrat
    """),
    "folders and links": _calls("""
        getcwd chdir fchdir mkdir mkdirat rmdir readdir getdents getdents64 rename renameat renameat2
        link linkat unlink unlinkat symlink symlinkat readlink readlinkat
    """),
    "waiting for events": _calls("""
        select _newselect pselect6 pselect6_time64 poll ppoll ppoll_time64 eventfd eventfd2
        epoll_create epoll_create1 epoll_ctl epoll_wait epoll_pwait epoll_pwait2
        inotify_init inotify_init1 inotify_add_watch inotify_rm_watch
    """),
    "asynchronous I/O": _calls("""
        io_setup io_destroy io_submit io_cancel io_getevents io_pgetevents io_pgetevents_time64
    """),
    "memory": _calls("""
        brk mmap mmap2 munmap mremap mprotect madvise msync mincore mseal memfd_create map_shadow_stack
        mlock mlock2 mlockall munlock munlockall pkey_alloc pkey_free pkey_mprotect get_mempolicy
    """),
    "processes": _calls("""
        fork vfork execve execveat exit exit_group wait4 waitid waitpid pidfd_open prctl
        getpid getppid gettid getpgid getpgrp setpgid getsid setsid
    """),
    "threads and locks": _calls("""
        set_tid_address set_thread_area get_thread_area set_robust_list get_robust_list rseq membarrier
        futex futex_time64 futex_wait futex_waitv futex_wake futex_requeue
    """),
    "signals": _calls("""
        kill tkill tgkill pidfd_send_signal pause restart_syscall sigaltstack signalfd signalfd4
        signal sigaction sigpending sigprocmask sigreturn sigsuspend
        rt_sigaction rt_sigpending rt_sigprocmask rt_sigreturn rt_sigsuspend
        rt_sigqueueinfo rt_tgsigqueueinfo rt_sigtimedwait rt_sigtimedwait_time64
    """),
    "users and groups": _calls("""
        getuid getuid32 geteuid geteuid32 getresuid getresuid32 getgid getgid32 getegid getegid32
        getresgid getresgid32 getgroups getgroups32 setgroups setgroups32 capget capset
        setuid setuid32 setreuid setreuid32 setresuid setresuid32 setfsuid setfsuid32
        setgid setgid32 setregid setregid32 setresgid setresgid32 setfsgid setfsgid32
    """),
    "scheduling and limits": _calls("""
        sched_yield sched_getaffinity sched_setaffinity sched_getattr sched_setattr sched_getparam sched_setparam
        sched_getscheduler sched_setscheduler sched_get_priority_max sched_get_priority_min
        sched_rr_get_interval sched_rr_get_interval_time64 getpriority setpriority ioprio_get ioprio_set
        getrlimit ugetrlimit setrlimit prlimit64 getrusage times getcpu
    """),
    "clocks and timers": _calls("""
        time gettimeofday clock_gettime clock_gettime64 clock_getres clock_getres_time64
        nanosleep clock_nanosleep clock_nanosleep_time64 alarm getitimer setitimer
        timer_create timer_delete timer_getoverrun timer_gettime timer_gettime64 timer_settime timer_settime64
        timerfd_create timerfd_gettime timerfd_gettime64 timerfd_settime timerfd_settime64
    """),
    "sockets": _calls("""
        socketpair bind listen accept accept4 connect shutdown getsockname getpeername getsockopt setsockopt
        send sendto sendmsg sendmmsg recv recvfrom recvmsg recvmmsg recvmmsg_time64
    """),
    "System V and POSIX IPC": _calls("""
        ipc shmget shmat shmdt shmctl semget semop semctl semtimedop semtimedop_time64 msgget msgsnd msgrcv msgctl
        mq_open mq_unlink mq_notify mq_getsetattr
        mq_timedsend mq_timedsend_time64 mq_timedreceive mq_timedreceive_time64
    """),
    "facts about the system": _calls("uname sysinfo getrandom"),
    "confining oneself further": _calls("seccomp landlock_create_ruleset landlock_add_rule landlock_restrict_self"),
}

# Allowed unless the filter is strict: servers run without these, and each is more kernel to attack.
OPTIONAL = {
    "debugging": _calls("ptrace process_vm_readv process_vm_writev"),
    "unusual memory": _calls("""
        mbind set_mempolicy set_mempolicy_home_node remap_file_pages memfd_secret process_mrelease
    """),
    "file handles and marks": _calls("name_to_handle_at fanotify_mark"),
    # The kernel itself asks for CAP_SYS_TIME before these change anything.
    "reading the clock's discipline": _calls("adjtimex clock_adjtime clock_adjtime64"),
    "x86 segments": _calls("modify_ldt"),
    "s390 devices and tracing": _calls("s390_pci_mmio_read s390_pci_mmio_write s390_runtime_instr"),
}

# Private to a family of processors, and needed by its C library or by JIT compilers.
BY_FAMILY = {
    "x86": _calls("arch_prctl uretprobe"),
    "arm": _calls("arm_fadvise64_64 arm_sync_file_range sync_file_range2 breakpoint cacheflush get_tls set_tls"),
    "riscv": _calls("riscv_flush_icache riscv_hwprobe"),
    "powerpc": _calls("sync_file_range2 swapcontext switch_endian"),
    "s390": _calls("s390_guarded_storage"),
    "mips": _calls("cacheflush cachectl"),
}

# Allowed to a container that holds the capability.
BY_CAPABILITY = {
    "CAP_BPF": _calls("bpf"),
    "CAP_DAC_READ_SEARCH": _calls("open_by_handle_at"),
    "CAP_PERFMON": _calls("perf_event_open"),
    "CAP_SYSLOG": _calls("syslog"),
    "CAP_SYS_ADMIN": _calls("""
        clone clone3 unshare setns sethostname setdomainname
        mount umount umount2 pivot_root mount_setattr move_mount open_tree open_tree_attr
        fsopen fsconfig fsmount fspick quotactl quotactl_fd fanotify_init
        bpf perf_event_open lookup_dcookie syslog lsm_get_self_attr lsm_set_self_attr lsm_list_modules
        add_key request_key keyctl io_uring_setup io_uring_enter io_uring_register
    """),  # keyrings have no namespace, and io_uring does its work out of the filter's sight
    "CAP_SYS_BOOT": _calls("reboot"),
    "CAP_SYS_CHROOT": _calls("chroot"),
    "CAP_SYS_MODULE": _calls("init_module finit_module delete_module"),
    "CAP_SYS_PACCT": _calls("acct"),
    "CAP_SYS_PTRACE": _calls("kcmp pidfd_getfd process_madvise"),
    "CAP_SYS_RAWIO": _calls("ioperm iopl"),
    "CAP_SYS_TIME": _calls("settimeofday stime clock_settime clock_settime64"),
    "CAP_SYS_TTY_CONFIG": _calls("vhangup"),
}

# The only capabilities that open calls in a strict filter.
STRICT_CAPABILITIES = frozenset({"CAP_SYS_CHROOT"})

# Never allowed. They are named so that they fail with EPERM, not as calls that the kernel lacks.
FORBIDDEN = {
    "the whole machine": _calls("""
        kexec_load kexec_file_load swapon swapoff pciconfig_iobase pciconfig_read pciconfig_write
    """),
    "handles on the kernel's paging": _calls("userfaultfd vmsplice migrate_pages move_pages"),
    "obsolete": _calls("""
        bdflush nfsservctl nice oldfstat oldlstat oldstat olduname oldolduname query_module
        sgetmask ssetmask sysfs uselib ustat vm86 vm86old
    """),
}
