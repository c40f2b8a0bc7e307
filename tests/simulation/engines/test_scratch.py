from headworks_services.simulation.engines.scratch import ScratchFile


def test_a_python_without_files_in_memory_uses_the_disk_and_leaves_nothing(monkeypatch):
    monkeypatch.delattr("os.memfd_create", raising=False)
    file = ScratchFile()
    file.path.write_text("[END]")
    assert file.path.read_text() == "[END]"
    file.close()
    assert not file.path.exists()
