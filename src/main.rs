fn main() -> std::process::ExitCode {
    atamaraw::run()
}
