// Real files with made-up content and times. The same days always give the same names and sizes.
import { createHash, randomBytes } from 'node:crypto';
import { appendFileSync, lchownSync, mkdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { range } from '../../base/batches.js';
import { addDays } from '../../base/text/days.js';
import { COPY, PROJECTS, type Project } from './projects.js';

/** Made-up users and groups, above the ids that systems give to accounts by default. */
const FIRST_ID = 60_101;
const USERS_PER_PROJECT = 2;

export class DemoTree {
  /** Only root can give files away. */
  hasOwners: boolean = process.geteuid?.() === 0;
  private readonly root: string;
  private draws: number = 0;
  /** The files that each project is working on. */
  private readonly working: Map<Project, string[]> = new Map();

  constructor(root: string) {
    this.root = root;
  }

  plant(today: string): void {
    for (const project of PROJECTS) {
      for (const [at, folder] of project.folders.entries()) {
        const [path, files, , age] = folder;
        const made = range(0, files).map(() => {
          const day = addDays(today, -Math.round(age * (0.5 + this.random())));
          const file = this.create(project, folder, day);
          if (`${project.name}/${path}` === COPY.from) this.copy(file, day);
          return file;
        });
        if (at === 0) this.working.set(project, made);
      }
    }
  }

  /** `step` counts the days after the first, from 0. Each project works in its first folder. */
  live(step: number, today: string): void {
    for (const [project, files] of this.working) {
      for (const _ of range(0, project.activity[step] ?? 0)) {
        const [chance, at] = [this.random(), Math.floor(this.random() * files.length)];
        const [file, folder] = [files[at], project.folders[0]];
        if (chance < 0.45 && folder) files.push(this.create(project, folder, today));
        else if (chance < 0.8 && file) this.write(file, randomBytes(6000), today, appendFileSync);
        else for (const gone of files.splice(at, 1)) rmSync(gone);
      }
    }
  }

  private create(project: Project, folder: Project['folders'][number], day: string): string {
    const [path, , kib, , extension] = folder;
    const file = join(this.root, project.name, path, `made-up-${this.draws}.${extension}`);
    this.write(file, randomBytes(Math.round(1024 * kib * 2 ** (3 * this.random() - 1.7))), day);
    const group = PROJECTS.indexOf(project);
    this.giveAway(file, USERS_PER_PROJECT * group + (project.folders.indexOf(folder) % USERS_PER_PROJECT), group);
    return file;
  }

  /** Folders stay ours, so that no other user can put a link where the demo is about to write. */
  private giveAway(file: string, user: number, group: number): void {
    if (!this.hasOwners) return;
    try {
      lchownSync(file, FIRST_ID + user, FIRST_ID + group);
    } catch {
      // Root in a container, or on NFS, may have no such right.
      this.hasOwners = false;
    }
  }

  private copy(file: string, day: string): void {
    const content = readFileSync(file);
    // Reading the original has made it look used.
    const copy = join(this.root, COPY.to, file.slice(dirname(file).length));
    for (const path of [file, copy]) this.write(path, content, day);
    const group = PROJECTS.findIndex(({ name }) => COPY.to.startsWith(`${name}/`));
    this.giveAway(copy, USERS_PER_PROJECT * group, group);
  }

  private write(file: string, content: Buffer, day: string, put: typeof appendFileSync = writeFileSync): void {
    mkdirSync(dirname(file), { recursive: true });
    put(file, content);
    utimesSync(file, new Date(day), new Date(day));
  }

  private random(): number {
    return (
      createHash('md5')
        .update(String(this.draws++))
        .digest()
        .readUInt32LE() /
      2 ** 32
    );
  }
}
