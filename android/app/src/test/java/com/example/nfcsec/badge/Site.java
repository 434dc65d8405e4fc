package com.example.nfcsec.badge;

import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertTrue;

import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.junit.rules.TemporaryFolder;
import org.junit.rules.TestWatcher;
import org.junit.runner.Description;
import org.junit.runners.model.Statement;

/** Runs the real programs in a folder of their own, and ends them when the test does. */
final class Site extends TemporaryFolder {
  private final List<Program> programs = new ArrayList<>();

  /** A running program, and the file that takes its output. */
  record Program(String line, Process process, Path log) {
    String output() {
      try {
        return Files.readString(log);
      } catch (IOException e) {
        throw new UncheckedIOException(e);
      }
    }

    /** Waits for a pattern in the output, and returns the last group of its first match. */
    String await(String pattern) {
      Pattern wanted = Pattern.compile(pattern);
      Phone.until(() -> !process.isAlive() || wanted.matcher(output()).find());
      Matcher found = wanted.matcher(output());
      assertTrue(pattern + " is not in:\n" + output(), found.find());
      return found.group(found.groupCount());
    }

    Program succeeds() {
      Phone.until(() -> !process.isAlive());
      assertEquals(output(), 0, process.exitValue());
      return this;
    }
  }

  /** Starts a command line whose words have no spaces, but for those in more. */
  Program start(String line, String... more) throws IOException {
    List<String> words = new ArrayList<>(List.of(line.split(" ")));
    words.set(0, Path.of("target/bin", words.get(0)).toAbsolutePath().toString());
    words.addAll(List.of(more));
    File log = newFile();
    ProcessBuilder builder = new ProcessBuilder(words).directory(getRoot());
    Process process = builder.redirectErrorStream(true).redirectOutput(log).start();
    process.getOutputStream().close();
    programs.add(new Program(line, process, log.toPath()));
    return programs.get(programs.size() - 1);
  }

  Program run(String line, String... more) throws IOException {
    return start(line, more).succeeds();
  }

  Path path(String name) {
    return getRoot().toPath().resolve(name);
  }

  Program startDoor(Field field) throws IOException {
    run("nfcsec init . --door-device " + field.device());
    return startDoor();
  }

  /** Starts the door of the site that init wrote, with badge-7 as the one member. */
  Program startDoor() throws IOException {
    String config = Files.readString(path("door.toml"));
    Files.writeString(path("door.toml"), config.replace("repeat = true", ""));
    Files.writeString(path("members.csv"), "badge,name\nbadge-7,Ann\n");
    Program daemon = start("nfcsecd --config door.toml");
    Phone.until(() -> !daemon.process.isAlive() || Files.exists(path("door.sock")));
    start("nfcsec door door --socket door.sock --members members.csv");
    return daemon;
  }

  /** Has ca issue answer the phone's request, and returns the file for the phone. */
  byte[] answer(String request, String name, String... flags) throws IOException {
    Files.writeString(path("phone.csr"), request);
    Files.deleteIfExists(path(name + ".nfcsec"));
    run("nfcsec ca issue " + name + " --request phone.csr --bundle", flags);
    return Files.readAllBytes(path(name + ".nfcsec"));
  }

  Program last() {
    return programs.get(programs.size() - 1);
  }

  @Override
  public Statement apply(Statement test, Description description) {
    TestWatcher watcher =
        new TestWatcher() {
          @Override
          protected void failed(Throwable e, Description description) {
            programs.forEach(p -> System.out.println("$ " + p.line + "\n" + p.output()));
          }

          @Override
          protected void finished(Description description) {
            programs.forEach(p -> p.process.destroyForcibly().onExit().join());
          }
        };
    return super.apply(watcher.apply(test, description), description);
  }
}
