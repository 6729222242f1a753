/** A moment as the database prints it, in microseconds on the session's clock. */
interface Moment {
  readonly local: bigint;
  /** PostgreSQL's offset from UTC, such as `+05:30`. */
  readonly zone: string;
}

const MOMENT = /^(\d{4}-\d\d-\d\d)[ T](\d\d:\d\d:\d\d)(?:\.(\d{1,6}))?Z?([+-][\d:]+)?$/;
const SECOND = 1_000_000n;

/** A date further ahead than this was put there by the app, and is no mark to outbid. */
const HORIZON = 3600n * SECOND;

function parse(text: unknown): Moment | undefined {
  const [, day, time, fraction = '', zone = ''] = MOMENT.exec(String(text)) ?? [];
  const whole = Date.parse(`${day ?? ''}T${time ?? ''}Z`);
  // MySQL's zero date has the form of one.
  if (Number.isNaN(whole)) return undefined;
  const local = BigInt(whole) * 1000n + BigInt(fraction.padEnd(6, '0'));
  return { local, zone };
}

function universal({ local, zone }: Moment): bigint {
  const [hours = 0, minutes = 0] = zone.slice(1).split(':').map(Number);
  return local - BigInt((zone.startsWith('-') ? -60 : 60) * (hours * 60 + minutes)) * SECOND;
}

/**
 * The date that one deletion writes into all its rows. A restore takes the children whose mark
 * equals their parent's, so it must be later than that of every deleted row beside those rows.
 */
export class Mark {
  private readonly tick: bigint;
  private moment: Moment;
  readonly horizon: string;

  constructor(
    now: unknown,
    private readonly digits: number,
  ) {
    const moment = parse(now);
    if (!moment)
      throw new Error(`The database printed its clock as ${String(now)}, not in ISO style.`);
    this.tick = 10n ** BigInt(6 - digits);
    this.moment = this.truncated(moment);
    this.horizon = this.print({ ...moment, local: moment.local + HORIZON });
  }

  get text(): string {
    return this.print(this.moment);
  }

  moveBeyond(other: unknown): void {
    const moment = parse(other);
    if (!moment) return;
    const next = this.truncated({ ...moment, local: moment.local + this.tick });
    if (universal(next) > universal(this.moment)) this.moment = next;
  }

  private truncated({ local, zone }: Moment): Moment {
    return { local: local - (local % this.tick), zone };
  }

  private print({ local, zone }: Moment): string {
    const whole = new Date(Number(local / 1000n)).toISOString().slice(0, 19).replace('T', ' ');
    const fraction = String(local % SECOND)
      .padStart(6, '0')
      .slice(0, this.digits);
    return `${whole}${fraction && `.${fraction}`}${zone}`;
  }
}
