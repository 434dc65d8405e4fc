package daemon

import (
	"os"
	"os/user"
	"slices"
	"strconv"

	"example.com/nfcsec/internal/tomlfile"
)

// An accessList says which local users may use a service.
type accessList struct{ users, groups []uint32 }

func parseAccessList(t *tomlfile.Table) accessList {
	return accessList{
		users: parseIDs(t, "allow_users", "useradd", func(name string) (string, error) {
			u, err := user.Lookup(name)
			if err != nil {
				return "", err
			}
			return u.Uid, nil
		}),
		groups: parseIDs(t, "allow_groups", "groupadd", func(name string) (string, error) {
			g, err := user.LookupGroup(name)
			if err != nil {
				return "", err
			}
			return g.Gid, nil
		}),
	}
}

// parseIDs resolves a list of names and numbers.
func parseIDs(t *tomlfile.Table, key, maker string, lookup func(name string) (string, error)) (ids []uint32) {
	for _, name := range t.List(key) {
		id, err := strconv.ParseUint(name, 10, 32)
		if err != nil {
			digits, _ := lookup(name)
			id, err = strconv.ParseUint(digits, 10, 32)
		}
		if err != nil {
			t.Failf(key, "this machine does not know %q: correct it, make it with %s, or give its number", name, maker)
			continue
		}
		ids = append(ids, uint32(id))
	}
	return ids
}

// privileged reports whether c is root or the daemon's own user, who may use every service.
func (c *caller) privileged() bool { return c.uid == 0 || c.uid == uint32(os.Geteuid()) }

func (l accessList) allow(c *caller) bool {
	return c.privileged() || slices.Contains(l.users, c.uid) ||
		slices.ContainsFunc(l.groups, func(gid uint32) bool { return slices.Contains(c.groups, gid) })
}

// mayUse reports whether a service exists and is open to who.
func (c *Config) mayUse(who *caller, service string) bool {
	svc := c.service(service)
	return svc != nil && svc.apps.allow(who)
}

// mayWatch reports whether who may see peers come and go on a reader, which
// takes a service there.
func (c *Config) mayWatch(who *caller, reader string) bool {
	i := slices.IndexFunc(c.readers, func(r readerConfig) bool { return r.Name == reader })
	return who.privileged() || i >= 0 && slices.ContainsFunc(c.services, func(svc *serviceConfig) bool {
		return c.readers[i].Offers(svc.name) && svc.apps.allow(who)
	})
}
